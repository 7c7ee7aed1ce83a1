// Package wire reads and writes IPv4, IPv6, ICMP and TCP headers. Parsed
// values point into the packet's bytes, and nothing here allocates.
package wire

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

var be = binary.BigEndian

// Reasons for which a packet is not accepted.
var (
	ErrMalformed = errors.New("malformed packet")
	ErrChecksum  = errors.New("bad checksum")
	ErrFragment  = errors.New("IP fragment")
)

// Header sizes without options, and the most that an IP length field can hold.
const (
	IPv4Len   = 20
	IPv6Len   = 40
	TCPLen    = 20
	MaxPacket = 65535
)

// hopLimit is the default that IANA recommends.
const hopLimit = 64

// Protocol is an IP protocol number.
type Protocol uint8

// The protocols that the stack tells apart.
const (
	ProtoICMP   Protocol = 1
	ProtoTCP    Protocol = 6
	ProtoUDP    Protocol = 17
	ProtoICMPv6 Protocol = 58
)

// IPv6 extension headers.
const (
	extHopByHop    Protocol = 0
	extRouting     Protocol = 43
	extFragment    Protocol = 44
	extDestination Protocol = 60
)

// ECN is the two-bit congestion field of the IP header (RFC 3168).
type ECN uint8

// The ECN codepoints.
const (
	NotECT ECN = iota
	ECT1
	ECT0
	CE

	ecnMask = 0b11
)

// IP is an IPv4 or IPv6 packet.
type IP struct {
	Src, Dst netip.Addr
	Proto    Protocol
	ECN      ECN
	// HeaderLen includes options and extension headers. Parse sets it.
	HeaderLen int
	// Payload is what follows the headers. Parse sets it.
	Payload []byte
}

// IPLen is the size of the header that Append writes for addr's family.
func IPLen(addr netip.Addr) int {
	if addr.Is4() {
		return IPv4Len
	}
	return IPv6Len
}

// Parse reads a whole packet, and verifies IPv4's header checksum.
func (ip *IP) Parse(b []byte) error {
	total, err := ip.ParseHeader(b)
	switch {
	case err != nil:
		return err
	case total > len(b):
		return ErrMalformed
	case ip.Src.Is4() && Sum(b[:ip.HeaderLen], 0) != validSum:
		return ErrChecksum
	}
	return nil
}

// ParseHeader reads a packet that may be cut short, as ICMP errors quote them.
// It returns the length that the header claims.
func (ip *IP) ParseHeader(b []byte) (total int, err error) {
	switch {
	case len(b) >= IPv4Len && ipVersion(b) == 4:
		total, err = ip.parse4(b)
	case len(b) >= IPv6Len && ipVersion(b) == 6:
		total, err = ip.parse6(b)
	default:
		err = ErrMalformed
	}
	if err != nil {
		return 0, err
	}
	end := min(total, len(b))
	if ip.HeaderLen > end {
		return 0, ErrMalformed
	}
	ip.ECN = PacketECN(b)
	ip.Payload = b[ip.HeaderLen:end]
	return total, nil
}

func (ip *IP) parse4(b []byte) (int, error) {
	ip.HeaderLen = ip4HeaderLen(b)
	if ip.HeaderLen < IPv4Len {
		return 0, ErrMalformed
	}
	if be.Uint16(b[ip4Fragment:])&ip4FragmentBits != 0 {
		return 0, ErrFragment
	}
	ip.Proto = Protocol(b[ip4Protocol])
	ip.Src = netip.AddrFrom4([4]byte(b[ip4Src:]))
	ip.Dst = netip.AddrFrom4([4]byte(b[ip4Dst:]))
	return int(be.Uint16(b[ip4Length:])), nil
}

func (ip *IP) parse6(b []byte) (int, error) {
	ip.Src = netip.AddrFrom16([16]byte(b[ip6Src:]))
	ip.Dst = netip.AddrFrom16([16]byte(b[ip6Dst:]))
	if ip.Src.Is4In6() || ip.Dst.Is4In6() {
		return 0, ErrMalformed // they would pass for IPv4 hosts (RFC 4942 section 2.2)
	}
	ip.Proto = Protocol(b[ip6NextHeader])
	ip.HeaderLen = IPv6Len
	for ip.Proto == extHopByHop || ip.Proto == extRouting || ip.Proto == extDestination {
		if len(b) < ip.HeaderLen+extUnit {
			return 0, ErrMalformed
		}
		ext := b[ip.HeaderLen:]
		if ip.Proto == extRouting && ext[extSegmentsLeft] != 0 {
			return 0, ErrMalformed // segments are left, and we are no router
		}
		ip.Proto = Protocol(ext[extNextHeader])
		ip.HeaderLen += extUnit * (1 + int(ext[extLength]))
	}
	if ip.Proto == extFragment {
		return 0, ErrFragment
	}
	return IPv6Len + int(be.Uint16(b[ip6Length:])), nil
}

// Append writes the header for payloadLen bytes. IPv4 packets carry Don't
// Fragment, which lets their identification be zero (RFC 6864).
func (ip *IP) Append(b []byte, payloadLen int) []byte {
	if ip.Src.Is4() {
		src, dst := ip.Src.As4(), ip.Dst.As4()
		// The header is built as three words and summed before it is stored, because
		// reading back bytes that were just written stalls the processor.
		length := uint16(IPv4Len + payloadLen)
		first := ip4Plain<<56 | uint64(ip.ECN)<<48 | uint64(length)<<32 | ip4DontFragment
		second := hopLimit<<56 | uint64(ip.Proto)<<48 | uint64(be.Uint32(src[:]))
		last := be.Uint32(dst[:])
		checksum := ^fold(halves(first) + halves(second) + uint64(last))
		second |= uint64(checksum) << 32
		b = be.AppendUint64(b, first)
		b = be.AppendUint64(b, second)
		return be.AppendUint32(b, last)
	}
	src, dst := ip.Src.As16(), ip.Dst.As16()
	b = append(b, ip6First, byte(ip.ECN)<<ip6ECNShift, 0, 0, byte(payloadLen>>8), byte(payloadLen), byte(ip.Proto), hopLimit)
	b = append(b, src[:]...)
	return append(b, dst[:]...)
}

// setLength stores a packet's total length in its IP header, and renews IPv4's checksum.
func setLength(header []byte, total int) {
	if ipVersion(header) == 6 {
		be.PutUint16(header[ip6Length:], uint16(total-IPv6Len))
		return
	}
	// Sum every field but the old length and the old checksum.
	sum := uint64(Sum(header[ip4Src:ip4HeaderLen(header)], 0))
	sum += uint64(be.Uint16(header))
	sum += uint64(be.Uint32(header[ip4ID:]))
	sum += uint64(be.Uint16(header[ip4TTL:]))
	sum += uint64(uint16(total))
	be.PutUint16(header[ip4Length:], uint16(total))
	be.PutUint16(header[ip4Checksum:], ^fold(sum))
}

// PacketECN returns a packet's ECN field, or NotECT if b is not IP.
func PacketECN(b []byte) ECN {
	switch {
	case len(b) >= IPv4Len && ipVersion(b) == 4:
		return ECN(b[ip4TOS] & ecnMask)
	case len(b) >= IPv6Len && ipVersion(b) == 6:
		return ECN(b[1] >> ip6ECNShift & ecnMask)
	}
	return NotECT
}

// MarkCE marks a packet as having met congestion. It reports false, and changes
// nothing, if the packet is not ECN-capable.
func MarkCE(b []byte) bool {
	if PacketECN(b) == NotECT {
		return false
	}
	if ipVersion(b) == 6 {
		b[1] |= byte(CE) << ip6ECNShift
		return true
	}
	// Updating the checksum (RFC 1624) keeps a damaged header detectable.
	added := byte(CE) &^ b[ip4TOS]
	b[ip4TOS] |= byte(CE)
	oldSum := ^be.Uint16(b[ip4Checksum:])
	be.PutUint16(b[ip4Checksum:], ^fold(uint64(oldSum)+uint64(added)))
	return true
}
