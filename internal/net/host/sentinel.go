package host

import (
	"container/list"
	"net/netip"
	"syscall"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// This is the client's side of moving. All connections of a dialled link share one outer
// address, so one heartbeat serves them all. The oldest connection sends it: a newer one
// may have been opened from the new address, and would then notice nothing.

// forgottenInterval limits how often a lost connection has all the others probe. After a
// server's restart every one of them is lost, and each would otherwise wake all the rest.
const forgottenInterval = time.Second

// sentinels are the connections that could send the heartbeat, oldest first.
type sentinels struct {
	candidates list.List
	// nextForgotten is the earliest time at which tcp.PeerForgot is passed on again.
	nextForgotten clock.Instant
}

// roams reports whether the host's link is dialled inside UDP, so that its own outer address may change.
func (h *Host) roams() bool { return h.info.Encapsulated && h.info.Peer.IsValid() }

// chooseRoamingAddr picks the inner address that a dialled link keeps wherever it moves.
func (h *Host) chooseRoamingAddr() netip.Addr {
	const usable = 254 // The first and the last address of the block would look special.
	addr := wire.RoamingClients.Addr().As4()
	addr[len(addr)-1] = byte(1 + h.hash(forRoaming, Flow{}, 0)%usable)
	return netip.AddrFrom4(addr)
}

// NetworkChanged tells the host that an address, a route or a link has come or gone.
// Every connection then probes its path, and stops waiting out a backoff.
func (h *Host) NetworkChanged() {
	h.Do(func() {
		for _, e := range h.Endpoints() {
			e.networkChanged()
		}
	})
}

func (e *Endpoint) networkChanged() {
	e.conn.NetworkChanged(e.host.now())
	e.host.touch(e)
}

// sentinel returns the connection that sends the heartbeat, or nil.
func (h *Host) sentinel() *Endpoint {
	if first := h.sentinels.candidates.Front(); first != nil {
		return first.Value.(*Endpoint)
	}
	return nil
}

// updateSentinel puts e among the candidates or takes it out, as its state calls for.
func (e *Endpoint) updateSentinel() {
	h := e.host
	fit := e.class == live && e.conn.MaySendHeartbeat()
	switch {
	case fit == (e.candidate != nil):
		return
	case fit:
		e.candidate = h.sentinels.candidates.PushBack(e)
	default:
		h.sentinels.candidates.Remove(e.candidate)
		e.candidate = nil
		e.conn.SetSentinel(false)
	}
	if first := h.sentinel(); first != nil {
		first.conn.SetSentinel(true)
		first.wakeBy(first.conn.Deadline())
	}
}

// spreadNews tells the link's other connections what e has found out.
func (e *Endpoint) spreadNews(news tcp.News) {
	h := e.host
	if !h.roams() {
		return // the others have peers of their own
	}
	switch sentinel := h.sentinel(); {
	case news == tcp.PeerGone:
		for _, other := range h.Endpoints() {
			if other.class == live {
				other.conn.Forget(syscall.ECONNREFUSED)
				h.touch(other)
			}
		}
	case news == tcp.PeerForgot:
		if now := h.now(); now >= h.sentinels.nextForgotten {
			h.sentinels.nextForgotten = now.Add(forgottenInterval)
			h.NetworkChanged()
		}
	case sentinel == e:
		for _, other := range h.Endpoints() {
			if other != e {
				other.networkChanged()
			}
		}
	case sentinel != nil:
		// If the news holds for the whole link, the sentinel finds the same, and tells the rest.
		sentinel.networkChanged()
	}
}
