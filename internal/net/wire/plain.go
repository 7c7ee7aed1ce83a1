package wire

import (
	"net/netip"
	"slices"
)

// Nearly all packets are TCP over IPv4 without IP options. The functions here read and write
// such headers a word at a time, and do what IP.Parse and AppendTCP do for any.

// Pair is the two addresses of an IPv4 packet, as they lie in its header.
type Pair uint64

// NoPair stands for addresses that are not IPv4. No connection has it, since both would be unspecified.
const NoPair Pair = 0

// PairOf returns the addresses of a packet from src to dst.
func PairOf(src, dst netip.Addr) Pair {
	if !src.Is4() || !dst.Is4() {
		return NoPair
	}
	from, to := src.As4(), dst.As4()
	return Pair(be.Uint32(from[:]))<<32 | Pair(be.Uint32(to[:]))
}

// Reverse returns the addresses of a reply.
func (p Pair) Reverse() Pair { return p<<32 | p>>32 }

// ParsePlain returns the addresses, the ECN field and the TCP segment of a sound IPv4
// packet without options. For any other packet it returns NoPair.
func ParsePlain(b []byte) (Pair, ECN, []byte) {
	if len(b) < IPv4Len+TCPLen {
		return NoPair, NotECT, nil
	}
	first := be.Uint64(b)
	middle := be.Uint32(b[ip4TTL:])
	pair := be.Uint64(b[ip4Src:])
	total := int(uint16(first >> 32))
	isPlain := first>>56 == ip4Plain && Protocol(middle>>16) == ProtoTCP && first&ip4FragmentBits == 0
	if !isPlain || total < IPv4Len+TCPLen || total > len(b) || fold(halves(first)+uint64(middle)+halves(pair)) != validSum {
		return NoPair, NotECT, nil
	}
	return Pair(pair), ECN(first >> 48 & ecnMask), b[IPv4Len:total]
}

// ChecksumOK verifies the checksum of a TCP segment that has these addresses.
func (p Pair) ChecksumOK(segment []byte) bool {
	return Sum(segment, fold(halves(uint64(p))+uint64(ProtoTCP)+uint64(len(segment)))) == validSum
}

// AppendPlain is AppendTCP for IPv4.
func AppendPlain(b []byte, pair Pair, ecn ECN, t *TCP, payloadLen int) []byte {
	start := len(b)
	if cap(b)-start < IPv4Len+TCPLen {
		b = slices.Grow(b, IPv4Len+TCPLen)
	}
	b = b[:start+IPv4Len+TCPLen]
	if !t.isEmpty() {
		b = t.append(b)
	}
	size := len(b) - start - IPv4Len
	h := (*[IPv4Len + TCPLen]byte)(b[start:])
	addrSum := halves(uint64(pair))

	first := ip4Plain<<56 | uint64(ecn)<<48 | uint64(uint16(IPv4Len+size+payloadLen))<<32 | ip4DontFragment
	const middle = hopLimit<<24 | uint32(ProtoTCP)<<16
	be.PutUint64(h[:], first)
	be.PutUint32(h[ip4TTL:], middle|uint32(^fold(halves(first)+uint64(middle)+addrSum)))
	be.PutUint64(h[ip4Src:], uint64(pair))

	pseudo := fold(addrSum + uint64(ProtoTCP) + uint64(size+payloadLen))
	tcp := h[IPv4Len:]
	be.PutUint16(tcp, t.SrcPort)
	be.PutUint16(tcp[tcpDstPort:], t.DstPort)
	be.PutUint32(tcp[tcpSeq:], uint32(t.Seq))
	be.PutUint32(tcp[tcpAck:], uint32(t.Ack))
	be.PutUint16(tcp[tcpDataOffset:], uint16(uint(size)/wordLen)<<12|uint16(t.Flags))
	be.PutUint16(tcp[tcpWindow:], t.Window)
	be.PutUint16(tcp[TCPChecksumOffset:], pseudo)
	be.PutUint16(tcp[tcpUrgent:], 0)
	return b
}
