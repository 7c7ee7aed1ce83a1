package tunnel

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/vegas-tcp/vegas/internal/service/frame"
	"github.com/vegas-tcp/vegas/internal/service/session"
)

// dialTimeout bounds the far end's name lookup and dial together.
const dialTimeout = 30 * time.Second

// Far is the end that dials destinations.
type Far struct {
	Allow    Allow
	Counters *Counters
	// Accepting ends when the daemon begins to drain, and warm sessions with it.
	Accepting context.Context

	quiet   throttle
	history history
}

// Serve is a session.Handler.
func (f *Far) Serve(ctx context.Context, c *session.Conn, log *slog.Logger) error {
	f.Counters.Warm.Add(1)
	stop := context.AfterFunc(f.Accepting, c.Abort)
	target, err := readTarget(c)
	f.Counters.Warm.Add(-1)
	if !stop() || errors.Is(err, frame.ErrLost) {
		return nil // a warm session that was never needed
	}
	if err != nil {
		frame.Fail(c, err)
		return err
	}
	c.SetLabel(Service + " " + target.String())
	f.history.prepare(c)
	f.Counters.Active.Add(1)
	defer f.Counters.Active.Add(-1)
	conn, refused := f.dial(ctx, target)
	if refused != nil {
		f.Counters.refused(refused)
		if f.quiet.allow() {
			log.Warn("connection not made", "to", target, "error", refused)
		}
		return frame.Write(c, &outcome{Refusal: refused})
	}
	s := newSocket(conn)
	_ = frame.Write(c, &outcome{Bound: conn.LocalAddr().String()}) // carry deals with a session that has failed
	f.history.carry(ctx, s, c, f.Counters)
	return nil
}

var errDenied = errors.New("not allowed")

// dial checks each address after the lookup and just before its connect, so no
// name can lead outside the list.
func (f *Far) dial(ctx context.Context, t Target) (*net.TCPConn, *refusal) {
	var allowed atomic.Pointer[netip.AddrPort]
	d := net.Dialer{Timeout: dialTimeout, Control: func(_, address string, _ syscall.RawConn) error {
		to, err := netip.ParseAddrPort(address)
		if err != nil || !f.Allow.covers(to.Addr()) {
			return errDenied
		}
		allowed.Store(&to)
		return nil
	}}
	d.SetMultipathTCP(false)
	start := time.Now()
	c, err := d.DialContext(ctx, "tcp", t.String())
	if to := allowed.Load(); to != nil && errors.Is(err, errDenied) {
		// Only the first address's error is kept, and here a later one's matters.
		d.Deadline = start.Add(dialTimeout)
		c, err = d.DialContext(ctx, "tcp", to.String())
	}
	switch {
	case err == nil:
		return c.(*net.TCPConn), nil
	case errors.Is(err, errDenied):
		return nil, &refusal{Code: codeDenied, Message: fmt.Sprintf("the far end may not dial %v: add its address to --allow there", t)}
	case errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, syscall.ECONNRESET):
		return nil, refuse(codeRefused, "%s", err)
	case errors.Is(err, syscall.EMFILE):
		return nil, refuse(codeFailed, "%s: raise the far end's limit of open files", err)
	}
	unreachable := refuse(codeUnreachable, "%s", err)
	unreachable.NoNetwork = errors.Is(err, syscall.ENETUNREACH)
	return nil, unreachable
}
