package wire

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

const (
	// vectorBlock is how many bytes one turn of the fast loops adds.
	vectorBlock = 64
	// validSum is what data with a correct checksum adds up to.
	validSum = 0xffff
)

var le = binary.LittleEndian

// Sum adds b to a running Internet checksum (RFC 1071). The result is folded
// but not inverted, so a valid packet sums to 0xffff. Only the last piece of a
// packet may have an odd length.
func Sum(b []byte, initial uint16) uint16 {
	// The sum is the same in either byte order up to a final swap (RFC 1071
	// section 2), so add little-endian words, which the usual CPUs load directly.
	sum := uint64(bits.ReverseBytes16(initial))
	blocks := len(b) &^ (vectorBlock - 1)
	switch {
	case blocks == 0:
	case hasVector:
		sum += sumVector(b[:blocks])
	default:
		sum += sumWords(b[:blocks])
	}
	for b = b[blocks:]; len(b) >= 8; b = b[8:] {
		sum += halves(le.Uint64(b))
	}
	if len(b) >= 4 {
		sum += uint64(le.Uint32(b))
		b = b[4:]
	}
	if len(b) >= 2 {
		sum += uint64(le.Uint16(b))
		b = b[2:]
	}
	if len(b) == 1 {
		sum += uint64(b[0])
	}
	return bits.ReverseBytes16(fold(sum))
}

// sumWords is the portable sum of whole blocks.
func sumWords(b []byte) uint64 {
	var sum, carry uint64
	for ; len(b) >= vectorBlock; b = b[vectorBlock:] {
		sum, carry = bits.Add64(sum, le.Uint64(b), 0)
		sum, carry = bits.Add64(sum, le.Uint64(b[8:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[16:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[24:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[32:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[40:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[48:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[56:]), carry)
		sum, carry = bits.Add64(sum, 0, carry)
		sum += carry
	}
	return halves(sum)
}

// halves adds the two halves of a word, which keeps its checksum and makes room for carries.
func halves(word uint64) uint64 { return word>>32 + word&0xffffffff }

// fold reduces a sum to 16 bits, adding each carry back in.
func fold(sum uint64) uint16 {
	// Adding a word to itself with its halves swapped leaves their sum, with its carry, in the upper half.
	word := uint32((sum + bits.RotateLeft64(sum, 32)) >> 32)
	return uint16((word + bits.RotateLeft32(word, 16)) >> 16)
}

// PseudoSum is the sum of the pseudo-header that TCP, UDP and ICMPv6 cover.
func PseudoSum(src, dst netip.Addr, proto Protocol, length int) uint16 {
	return fold(addrSum(src) + addrSum(dst) + uint64(proto) + uint64(length))
}

func addrSum(a netip.Addr) uint64 {
	if a.Is4() {
		b := a.As4()
		return uint64(be.Uint32(b[:]))
	}
	b := a.As16()
	return uint64(be.Uint32(b[:])) + uint64(be.Uint32(b[4:])) + uint64(be.Uint32(b[8:])) + uint64(be.Uint32(b[12:]))
}
