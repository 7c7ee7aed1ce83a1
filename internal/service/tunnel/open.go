package tunnel

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/vegas-tcp/vegas/internal/service/frame"
	"github.com/vegas-tcp/vegas/internal/service/session"
)

const (
	// openTimeout bounds the making of a connection, of which the far end's dial is a part.
	openTimeout = dialTimeout + 15*time.Second
	// warmTimeout is how long a warm session may leave its request unacknowledged.
	// A NAT or firewall that has forgotten it says nothing.
	warmTimeout = 5 * time.Second
)

// opened is a session whose far end is connected to a destination.
type opened struct {
	*session.Conn
	// bound is the far end's address in that connection, if it said.
	bound netip.AddrPort
}

// open has the far end connect to t, and logs a failure.
func (n *Near) open(t Target) (opened, *refusal) {
	c, refused := n.tryOpen(n.carrying, t)
	if refused != nil && n.carrying.Err() == nil && n.quiet.allow() {
		n.log.Warn("connection not made", "to", t, "error", refused)
	}
	return c, refused
}

func (n *Near) tryOpen(ctx context.Context, t Target) (opened, *refusal) {
	ctx, cancel := context.WithTimeoutCause(ctx, openTimeout,
		fmt.Errorf("no answer from the far end in %v: check the path to it", openTimeout))
	defer cancel()
	c, o, err := n.connectWhileUp(ctx, t)
	if err != nil {
		o.Refusal = refuse(codeFailed, "%s", err)
		o.Refusal.NoNetwork = causeOf(err) == causeNoNetwork
	}
	if o.Refusal != nil {
		n.counters.refused(o.Refusal)
		return opened{}, o.Refusal
	}
	bound, _ := netip.ParseAddrPort(o.Bound) // the first release does not say
	return opened{c, bound}, nil
}

// connectWhileUp fails at once if the tunnel is down, and as soon as it goes down.
func (n *Near) connectWhileUp(ctx context.Context, t Target) (*session.Conn, outcome, error) {
	lasting, err := n.health.await(ctx)
	if err != nil {
		return nil, outcome{}, fmt.Errorf("the tunnel is down: %w", err)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stop := context.AfterFunc(lasting, func() { cancel(fmt.Errorf("the tunnel is down: %w", context.Cause(lasting))) })
	defer stop()
	return n.connect(ctx, t)
}

// connect may try twice, which is safe as none of the application's data has been read.
func (n *Near) connect(ctx context.Context, t Target) (*session.Conn, outcome, error) {
	if c := n.pool.take(); c != nil {
		c.SetUserTimeout(warmTimeout)
		o, err := n.ask(ctx, c, t)
		c.SetUserTimeout(0)
		if !errors.Is(err, frame.ErrLost) {
			return c, o, err
		}
		n.pool.flush() // whatever ended this one has ended the others
	}
	c, err := n.pool.dial(ctx)
	if err != nil {
		return nil, outcome{}, err
	}
	o, err := n.ask(ctx, c, t)
	return c, o, err
}

// ask has the far end dial t, and ends c unless that worked.
func (n *Near) ask(ctx context.Context, c *session.Conn, t Target) (outcome, error) {
	stop := context.AfterFunc(ctx, c.Abort)
	c.SetLabel(Service + " " + t.String())
	n.history.prepare(c)
	var o outcome
	err := frame.Write(c, &t)
	if err == nil {
		err = frame.NewReader(c).Expect(&o)
	}
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil || o.Refusal != nil {
		c.Abort()
	}
	return o, err
}
