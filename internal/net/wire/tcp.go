package wire

// Seq is a TCP sequence number. It wraps, so it has no order of its own.
type Seq uint32

// Sub returns the signed distance from t to s.
func (s Seq) Sub(t Seq) int32 { return int32(s - t) }

// Flags are the control bits of a TCP header.
type Flags uint16

// The control bits, in wire order.
const (
	FIN Flags = 1 << iota
	SYN
	RST
	PSH
	ACK
	URG
	ECE
	CWR
	AE
)

// Has reports whether any of the given bits is set.
func (f Flags) Has(bits Flags) bool { return f&bits != 0 }

// TCPChecksumOffset is where the checksum lies in a TCP header.
const TCPChecksumOffset = 16

// TCP is a TCP segment.
type TCP struct {
	SrcPort, DstPort uint16
	Seq, Ack         Seq
	Flags            Flags
	Window           uint16
	Options
	// Payload is set by Parse and ignored by Append.
	Payload []byte
}

// SeqLen is how much sequence space the segment takes.
func (t *TCP) SeqLen() int {
	n := len(t.Payload)
	if t.Flags.Has(SYN) {
		n++
	}
	if t.Flags.Has(FIN) {
		n++
	}
	return n
}

// Parse reads a segment. It does not verify the checksum.
func (t *TCP) Parse(b []byte) error {
	if len(b) < TCPLen {
		return ErrMalformed
	}
	size := tcpHeaderLen(b)
	if size < TCPLen || size > len(b) {
		return ErrMalformed
	}
	h := (*[TCPLen]byte)(b)
	t.SrcPort = be.Uint16(h[:])
	t.DstPort = be.Uint16(h[tcpDstPort:])
	t.Seq = Seq(be.Uint32(h[tcpSeq:]))
	t.Ack = Seq(be.Uint32(h[tcpAck:]))
	t.Flags = Flags(be.Uint16(h[tcpDataOffset:])) & (AE<<1 - 1)
	t.Window = be.Uint16(h[tcpWindow:])
	t.Payload = b[size:]
	t.Options = Options{}
	if size > TCPLen {
		t.parse(b[TCPLen:size])
	}
	return nil
}

// AppendTCP writes the IP and TCP headers for payloadLen bytes of data. The
// checksum field holds only the pseudo-header's sum, as offloading expects.
func AppendTCP(b []byte, ip *IP, t *TCP, payloadLen int) []byte {
	size := TCPLen + t.Size()
	ip.Proto = ProtoTCP
	b = ip.Append(b, size+payloadLen)
	b = be.AppendUint16(b, t.SrcPort)
	b = be.AppendUint16(b, t.DstPort)
	b = be.AppendUint32(b, uint32(t.Seq))
	b = be.AppendUint32(b, uint32(t.Ack))
	b = append(b, byte(size/wordLen)<<4|byte(t.Flags>>8), byte(t.Flags))
	b = be.AppendUint16(b, t.Window)
	b = be.AppendUint16(b, PseudoSum(ip.Src, ip.Dst, ProtoTCP, size+payloadLen))
	b = append(b, 0, 0) // the urgent pointer
	return t.append(b)
}

// ChecksumOK verifies the checksum of the TCP, UDP or ICMP message in a parsed packet.
func (ip *IP) ChecksumOK() bool {
	var pseudo uint16
	if ip.Proto != ProtoICMP {
		pseudo = PseudoSum(ip.Src, ip.Dst, ip.Proto, len(ip.Payload))
	}
	return Sum(ip.Payload, pseudo) == validSum
}
