package host

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

const (
	// issTick is the period of the clock in initial sequence numbers (RFC 6528).
	issTick = clock.Instant(4 * time.Microsecond)
	// Every host must accept packets of these sizes (RFC 791 and RFC 8200).
	minIPv4MTU = 576
	minIPv6MTU = 1280
	// maxHashInput has room for the secret, the purpose, three addresses with their ports, and extra.
	maxHashInput = 96
)

// Flow identifies a connection: the inner four-tuple and the outer addresses.
type Flow struct {
	Local, Remote netip.AddrPort
	Route         link.Route
}

// pair returns the addresses of the flow's outgoing packets.
func (f *Flow) pair() wire.Pair { return wire.PairOf(f.Local.Addr(), f.Remote.Addr()) }

// purpose keeps the uses of one secret apart.
type purpose byte

const (
	forSequence purpose = iota
	forPort
	forCookie
	forPhase
	forManager
	forToken
	forNonce
	forChallengeClock
	forRoaming
)

// hash is a keyed function of a flow. Its input has a fixed length, which rules out
// length extension, so SHA-256 with a secret prefix is as good as an HMAC.
func (h *Host) hash(p purpose, f Flow, extra uint64) uint64 {
	b := make([]byte, 0, maxHashInput)
	b = append(b, h.config.Secret[:]...)
	b = append(b, byte(p))
	for _, a := range [...]netip.AddrPort{f.Local, f.Remote, f.Route.Remote} {
		ip := a.Addr().As16()
		b = append(b, ip[:]...)
		b = binary.BigEndian.AppendUint16(b, a.Port())
	}
	sum := sha256.Sum256(binary.BigEndian.AppendUint64(b, extra))
	return binary.BigEndian.Uint64(sum[:])
}

// params chooses what a new connection starts with. Its initial sequence number
// is RFC 6528's: a 4 µs clock, plus an offset that only we can compute.
func (h *Host) params(now clock.Instant, f Flow) tcp.Params {
	secret := h.hash(forSequence, f, 0)
	p := tcp.Params{
		Controller:      h.config.Controller,
		ISS:             wire.Seq(secret) + wire.Seq(now/issTick),
		TimestampOffset: uint32(secret >> 32), // The ISS has used the low half.
		Path: tcp.Path{
			MTU:          h.info.MTU,
			SafeMTU:      h.info.SafeMTU,
			MinMTU:       minIPv4MTU,
			IPHeader:     wire.IPLen(f.Local.Addr()),
			Encapsulated: h.info.Encapsulated,
		},
	}
	switch {
	case h.info.Encapsulated:
		p.Path.MinMTU -= wire.IPv4Len + wire.UDPLen
		p.KeepAlive = natKeepAlive
	case f.Local.Addr().Is6():
		p.Path.MinMTU = minIPv6MTU
	}
	return p
}
