package tunnel

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vegas-tcp/vegas/stack"
)

const (
	// spareLifetime is how long a window waits for a new connection. Had its own
	// connection stayed open, it would have kept it five times as long (RFC 7661).
	spareLifetime = time.Minute
	// maxSpares bounds the windows that wait, for all peers together.
	maxSpares = 256
	// spareDivisor halves a window that is passed on, since slow start may have taken it to twice what was in use.
	spareDivisor = 2
	// smallTransfer is about what the usual initial window holds. A connection that sends less needs no other.
	smallTransfer = 12 << 10
)

// spareWindows passes the congestion windows of finished connections on to new ones to the
// same peer, which saves them most of slow start (temporal sharing, RFC 9040). Each window is
// used once, so the new connections send no more than the old ones could have by staying open.
type spareWindows struct {
	mu     sync.Mutex
	spares []spare // oldest first
}

type spare struct {
	peer   netip.AddrPort
	window int
	leftAt time.Time
}

// leave keeps what a finished connection has shown the path to carry.
func (w *spareWindows) leave(peer netip.AddrPort, s stack.Stats, now time.Time) {
	if s.MinRTT < longRoundTrip {
		return
	}
	// The part of a window that only sat in a queue is of no use.
	unqueued := float64(s.Window) * s.MinRTT.Seconds() / max(s.RTT, s.MinRTT).Seconds()
	window := int(min(unqueued, float64(s.BytesAcked))) / spareDivisor
	if window <= smallTransfer {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.spares) == maxSpares {
		w.spares = slices.Delete(w.spares, 0, 1)
	}
	w.spares = append(w.spares, spare{peer, window, now})
}

// take removes and returns the largest window for peer, or zero.
func (w *spareWindows) take(peer netip.AddrPort, now time.Time) (window int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	var best int
	for i, s := range w.spares {
		if s.peer == peer && now.Sub(s.leftAt) < spareLifetime && s.window > window {
			best, window = i, s.window
		}
	}
	if window > 0 {
		w.spares = slices.Delete(w.spares, best, best+1)
	}
	return window
}

// forget is for a path that may have changed.
func (w *spareWindows) forget() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.spares = nil
}
