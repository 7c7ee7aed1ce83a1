package wire

// TCPHeaders locates the headers of a TCP packet, of which b may be only the
// start: the TCP header lies at b[tcpStart:end].
func TCPHeaders(b []byte) (tcpStart, end int, ok bool) {
	if len(b) < IPv4Len+TCPLen || b[0] != ip4Plain || Protocol(b[ip4Protocol]) != ProtoTCP {
		return tcpHeadersAfterAnyIP(b)
	}
	return tcpHeadersAt(b, IPv4Len)
}

func tcpHeadersAfterAnyIP(b []byte) (tcpStart, end int, ok bool) {
	var ip IP
	if _, err := ip.ParseHeader(b); err != nil || ip.Proto != ProtoTCP || len(ip.Payload) < TCPLen {
		return 0, 0, false
	}
	return tcpHeadersAt(b, ip.HeaderLen)
}

func tcpHeadersAt(b []byte, start int) (tcpStart, end int, ok bool) {
	end = start + tcpHeaderLen(b[start:])
	return start, end, end >= start+TCPLen && end <= len(b)
}

// FinishSegment makes a valid packet of one piece of a larger TCP packet. b holds a
// copy of the large packet's headers, and then the piece of its payload that starts at offset.
func FinishSegment(b []byte, tcpStart, offset int, last bool) {
	pseudo := cutHeaders(b, tcpStart, offset, last)
	tcp := b[tcpStart:]
	be.PutUint16(tcp[TCPChecksumOffset:], 0)
	be.PutUint16(tcp[TCPChecksumOffset:], ^Sum(tcp, pseudo))
}

// CutSegment is FinishSegment, but leaves only the pseudo-header's sum in the
// checksum field, and so does not read the payload.
func CutSegment(b []byte, tcpStart, offset int, last bool) {
	pseudo := cutHeaders(b, tcpStart, offset, last)
	be.PutUint16(b[tcpStart+TCPChecksumOffset:], pseudo)
}

// cutHeaders corrects the length, the sequence number and the flags, and returns the
// pseudo-header's sum. Only the first piece keeps CWR, and only the last FIN and PSH.
func cutHeaders(b []byte, tcpStart, offset int, last bool) (pseudo uint16) {
	setLength(b, len(b))
	tcp := b[tcpStart:]
	if offset > 0 {
		be.PutUint32(tcp[tcpSeq:], be.Uint32(tcp[tcpSeq:])+uint32(offset))
		tcp[tcpFlags] &^= byte(CWR)
	}
	if !last {
		tcp[tcpFlags] &^= byte(FIN | PSH)
	}
	addrs := b[ip4Src:IPv4Len]
	if ipVersion(b) == 6 {
		addrs = b[ip6Src:IPv6Len]
	}
	return Sum(addrs, fold(uint64(ProtoTCP)+uint64(len(tcp))))
}
