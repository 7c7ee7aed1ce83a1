package tunnel

import (
	"context"
	"net"
	"net/netip"
	"time"

	"github.com/vegas-tcp/vegas/internal/service/session"
)

// longRoundTrip is the least for which anyone notices a few round trips more or less.
const longRoundTrip = 10 * time.Millisecond

// history passes on to new connections what earlier ones have learned of the path to a peer.
type history struct {
	spares spareWindows
	lossy  lossyPeers
}

// prepare comes before a session's first frame about a connection.
func (h *history) prepare(c *session.Conn) {
	c.BurstAfterIdle()
	h.noteLosses(c) // those of its handshake
	if h.lossy.has(outerAddr(c), time.Now()) {
		c.RepeatLoneSegments()
	}
}

// carry is the function of that name, for a session that draws on the history and adds to it.
func (h *history) carry(ctx context.Context, l local, c *session.Conn, counters *Counters) {
	carry(ctx, l, &borrower{Conn: c, spares: &h.spares}, counters)
	h.spares.leave(outerAddr(c), c.Stats(), time.Now())
	h.noteLosses(c)
}

func (h *history) noteLosses(c *session.Conn) {
	if c.HasLost() && c.Stats().MinRTT >= longRoundTrip {
		h.lossy.add(outerAddr(c), time.Now())
	}
}

// borrower is a session that takes a spare window once it has more than a little to send.
type borrower struct {
	*session.Conn
	// spares is nil after that.
	spares  *spareWindows
	written int
}

func (b *borrower) Write(p []byte) (int, error) {
	if b.spares != nil {
		b.written += len(p)
		if b.written > smallTransfer {
			b.RaiseWindow(b.spares.take(outerAddr(b.Conn), time.Now()))
			b.spares = nil
		}
	}
	return b.Conn.Write(p)
}

func outerAddr(c *session.Conn) netip.AddrPort {
	addr, _ := c.RemoteAddr().(*net.TCPAddr) // nil gives the zero value
	return addr.AddrPort()
}
