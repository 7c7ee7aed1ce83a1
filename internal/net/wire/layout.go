package wire

// Where the fields lie in an IPv4 header (RFC 791 section 3.1).
const (
	ip4TOS      = 1
	ip4Length   = 2
	ip4ID       = 4
	ip4Fragment = 6
	ip4TTL      = 8
	ip4Protocol = 9
	ip4Checksum = 10
	ip4Src      = 12
	ip4Dst      = 16
)

const (
	// ip4Plain is the first byte of a header without options: version 4, five words.
	ip4Plain = 0x45
	// ip4DontFragment is a flag. ip4FragmentBits are More Fragments and the offset.
	ip4DontFragment = 0x4000
	ip4FragmentBits = 0x3fff
)

// Where the fields lie in an IPv6 header (RFC 8200 section 3).
const (
	ip6Length     = 4
	ip6NextHeader = 6
	ip6Src        = 8
	ip6Dst        = 24
)

const (
	// ip6First is the first byte of a header: version 6, and no traffic class.
	ip6First = 0x60
	// ip6ECNShift is where the ECN bits lie in the second byte.
	ip6ECNShift = 4
	// extUnit is the least size of an extension header, and the unit of its length field.
	extUnit = 8
	// Where the fields lie in an extension header (RFC 8200 section 4.4).
	extNextHeader   = 0
	extLength       = 1
	extSegmentsLeft = 3
)

// Where the fields lie in a TCP header (RFC 9293 section 3.1).
const (
	tcpDstPort    = 2
	tcpSeq        = 4
	tcpAck        = 8
	tcpDataOffset = 12
	tcpFlags      = 13
	tcpWindow     = 14
	tcpUrgent     = 18
)

// wordLen is the unit in which IPv4 and TCP give the lengths of their headers.
const wordLen = 4

func ipVersion(packet []byte) byte    { return packet[0] >> 4 }
func ip4HeaderLen(packet []byte) int  { return int(packet[0]&0xf) * wordLen }
func tcpHeaderLen(segment []byte) int { return int(segment[tcpDataOffset]>>4) * wordLen }
