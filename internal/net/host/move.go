package host

import (
	"net/netip"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// This is the server's side of moving a connection to a new outer address. The server
// keeps nothing for an address that has not answered, and what it sends there does not
// depend on which connections exist. docs/tcp.md describes the exchange.

// noncePeriod is how often the nonce for an address changes. The previous one is still
// accepted, so a client has at least this long to answer.
const noncePeriod = 10 * time.Second

// Route returns the connection's current outer addresses. They change only once the
// peer has answered a challenge at the new ones.
func (e *Endpoint) Route() link.Route { return e.flow.Route }

// Peer returns the other host's current address, in the form that SendUDP takes.
func (e *Endpoint) Peer() netip.AddrPort { return e.host.peer(e.flow.Remote.Addr(), e.flow.Route) }

// followsClients reports whether the host's link serves many peers inside UDP.
func (h *Host) followsClients() bool { return h.info.Encapsulated && !h.info.Peer.IsValid() }

// grantToken lets a passive open move, if its client offers that. The token follows
// from the handshake, so that a connection from a SYN cookie gets the same one again.
func (h *Host) grantToken(p *tcp.Params, f Flow, peerISS wire.Seq) {
	const seqBits = 32
	if h.followsClients() {
		p.MoveRole = tcp.MoveServer
		p.MoveToken = h.hash(forToken, f, uint64(p.ISS)<<seqBits|uint64(peerISS))
	}
}

// claimKey is what a claim must match: a connection's inner addresses and its token.
type claimKey struct {
	local, remote netip.AddrPort
	token         uint64
}

func (e *Endpoint) claimKey() claimKey {
	return claimKey{e.flow.Local, e.flow.Remote, e.conn.Token()}
}

// allowClaims lets the client of a passive open move it.
func (e *Endpoint) allowClaims() {
	if e.conn.Movable() {
		e.host.claimable.add(e.claimKey(), e)
	}
}

func (e *Endpoint) endClaims() {
	if key := e.claimKey(); e.host.claimable.of[key] == e {
		e.host.claimable.remove(key)
	}
}

// nonce returns the value that proves that a flow's outer address received a challenge at a time.
func (h *Host) nonce(at clock.Instant, f Flow) uint64 {
	return h.hash(forNonce, f, uint64(time.Duration(at)/noncePeriod))
}

// challengeClock counts microseconds. Its origin hides the host's uptime.
func (h *Host) challengeClock(now clock.Instant, f Flow) uint32 {
	return uint32(time.Duration(now)/time.Microsecond) + uint32(h.hash(forChallengeClock, f, 0))
}

// answersChallenge reports whether seg is a claim from someone who receives at f's outer address.
func (h *Host) answersChallenge(now clock.Instant, f Flow, seg *wire.TCP) bool {
	if seg.Move.Step != wire.MoveClaim {
		return false
	}
	return seg.Move.Nonce == h.nonce(now, f) || seg.Move.Nonce == h.nonce(now.Add(-noncePeriod), f)
}

// claim moves a connection to f, where there is none, if seg is a valid claim to it.
// It reports whether it did.
func (h *Host) claim(now clock.Instant, f Flow, seg *tcp.Incoming) bool {
	if !h.answersChallenge(now, f, &seg.TCP) {
		return false
	}
	e := h.claimable.of[claimKey{f.Local, f.Remote, seg.Move.Token}]
	if e == nil {
		return false
	}
	newPath := f.Route.Remote.Addr() != e.flow.Route.Remote.Addr()
	h.endpoints.remove(e.flow)
	e.flow.Route = f.Route
	h.endpoints.add(f, e)
	// The claim's acknowledgment goes first, so that what has arrived is not sent again.
	h.inputTo(e, now, seg)
	rtt := time.Duration(h.challengeClock(now, f)-seg.Move.Clock) * time.Microsecond
	e.conn.Moved(now, newPath, rtt)
	h.touch(e)
	return true
}

// challenge answers a segment that belongs to no connection at its outer address, and
// reports whether it did. mayReset says that a reset is due to a peer that cannot move.
func (h *Host) challenge(now clock.Instant, f Flow, seg *wire.TCP, mayReset bool) bool {
	isPlainACK := seg.Flags&(wire.SYN|wire.ACK|wire.RST) == wire.ACK
	// A claim that has its nonce right and still comes here has a token that we do not know.
	if !h.followsClients() || !isPlainACK || h.answersChallenge(now, f, seg) {
		return false
	}
	var reply tcp.Outgoing
	reply.Seq = seg.Ack
	reply.Move = wire.Move{Step: wire.MoveChallenge, Nonce: h.nonce(now, f), Clock: h.challengeClock(now, f)}
	canMove := wire.RoamingClients.Contains(f.Remote.Addr()) || seg.Move.Step != wire.NoMove
	if mayReset && !canMove {
		// A client that can move after all sees the option, and does not take this for a reset.
		reply.Flags = wire.RST
	}
	h.out.addTCP(&f, f.pair(), &reply)
	return true
}

// challengeOrRefuse answers a segment for which there is no connection.
func (h *Host) challengeOrRefuse(now clock.Instant, f Flow, seg *wire.TCP) {
	if !h.challenge(now, f, seg, true) {
		h.refuse(f, seg)
	}
}
