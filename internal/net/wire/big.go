package wire

import "bytes"

// Linux's BIG TCP lets a run of TCP segments over IPv4 be longer than the header's
// length field can say. The field is then zero. No such packet reaches a wire.

// Continues reports whether the TCP packet with the headers next follows on from the
// one with the headers first and so much payload, so that one header can stand for both.
func Continues(first []byte, payload int, next []byte) bool {
	_, end, ok := TCPHeaders(first)
	if !ok || first[0] != ip4Plain || end != len(first) || len(next) != len(first) {
		return false
	}
	same := func(from, to int) bool { return bytes.Equal(first[from:to], next[from:to]) }
	const tcp = IPv4Len
	flags := Flags(first[tcp+tcpFlags])
	return flags&^ECE == ACK && Flags(next[tcp+tcpFlags])&^PSH == flags &&
		be.Uint32(next[tcp+tcpSeq:]) == be.Uint32(first[tcp+tcpSeq:])+uint32(payload) &&
		same(0, ip4Length) && same(ip4Fragment, ip4Checksum) && same(ip4Src, tcp+tcpSeq) &&
		same(tcp+tcpAck, tcp+tcpFlags) && same(tcp+tcpWindow, tcp+TCPChecksumOffset) && same(tcp+TCPLen, end)
}

// Extend changes headers to stand also for the packet that continues them, whose
// headers are next. total is then the whole length. The checksum stays partial.
func Extend(headers, next []byte, total int) {
	if total > MaxPacket {
		setLength(headers, 0)
	} else {
		setLength(headers, total)
	}
	tcp := headers[IPv4Len:]
	tcp[tcpFlags] = next[IPv4Len+tcpFlags]
	pseudo := Sum(headers[ip4Src:IPv4Len], fold(uint64(ProtoTCP)+uint64(total-IPv4Len)))
	be.PutUint16(tcp[TCPChecksumOffset:], pseudo)
}
