package tunnel

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/vegas-tcp/vegas/internal/service/datagram"
	"github.com/vegas-tcp/vegas/internal/service/dial"
	"github.com/vegas-tcp/vegas/internal/service/session"
	"github.com/vegas-tcp/vegas/stack"
)

// Near is the end that takes applications' connections.
type Near struct {
	pool      *pool
	keeper    *keeper
	health    *health
	datagrams *datagram.Near
	counters  *Counters
	log       *slog.Logger
	quiet     throttle
	history   history

	// peerHost is the far end's name or address, without the port.
	peerHost string
	// questions has an element for each DNS question that waits for its answer.
	questions chan struct{}
	idleDNS   idleDNS
	// warmed says that the set-up is over. Packets may come from a device before that.
	warmed atomic.Bool

	// accepting ends when draining begins, and carrying when it is over.
	accepting, carrying         context.Context
	stopAccepting, stopCarrying context.CancelFunc

	mu        sync.Mutex // orders additions to running before the wait for it
	running   sync.WaitGroup
	listeners []*net.TCPListener
}

// NewNear returns a near end with no way in yet. The dialer's stack runs on uplink.
func NewNear(d session.Dialer, uplink *Uplink, counters *Counters, log *slog.Logger) *Near {
	n := &Near{health: newHealth(log), counters: counters, log: log, questions: make(chan struct{}, maxQuestions)}
	n.peerHost, _, _ = dial.Split(d.Address) // the keeper reports a bad address
	n.pool = newPool(d, counters, n.health, log)
	n.keeper = &keeper{
		name: d.Address, uplink: uplink, pool: n.pool, health: n.health, log: log, changed: newSignal(),
		pulse: &pulse{uplink: uplink, stack: d.Stack, health: n.health, counters: counters, back: newSignal()},
	}
	n.datagrams = datagram.NewNear(datagram.NearConfig{
		Dialer: d, Path: datagramPath{n.health}, IdleService: Service, Counters: &counters.Datagrams, Log: log,
	})
	n.carrying, n.stopCarrying = context.WithCancel(context.Background())
	n.accepting, n.stopAccepting = context.WithCancel(n.carrying)
	return n
}

// UseBypass tells a near end with routes how to get around them. It comes before Warm.
func (n *Near) UseBypass(b Bypass) { n.keeper.bypass = b }

// Warm begins to look for the far end, and to keep sessions ready. Neither the far end nor the network need be up yet.
func (n *Near) Warm() {
	n.warmed.Store(true)
	n.running.Go(func() {
		defer n.pool.flush()
		var parts sync.WaitGroup
		defer parts.Wait()
		parts.Go(func() { n.pool.run(n.accepting) })
		parts.Go(func() { n.keeper.run(n.accepting) })
		parts.Go(func() { n.keeper.pulse.run(n.accepting) })
	})
	n.running.Go(func() { n.datagrams.Run(n.accepting) })
}

// NetworkChanged says that a link, an address or a route of this machine came or went.
func (n *Near) NetworkChanged() {
	n.history.spares.forget()
	n.keeper.changed.raise()
	n.keeper.pulse.wakeConnections()
}

// Health says whether the far end can be reached.
func (n *Near) Health() Health { return n.health.get() }

// Drain takes no more connections, and waits for the open ones until ctx ends.
// Then it resets those that are left.
func (n *Near) Drain(ctx context.Context) {
	n.mu.Lock()
	n.stopAccepting()
	n.mu.Unlock()
	for _, l := range n.listeners {
		_ = l.Close() // it may be closed already
	}
	defer n.stopCarrying()
	defer context.AfterFunc(ctx, n.stopCarrying)()
	n.running.Wait()
}

// Stop resets every connection.
func (n *Near) Stop() {
	n.stopCarrying()
	n.Drain(n.carrying)
}

// admit counts a connection in, if there is room. leave counts it out.
func (n *Near) admit() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.accepting.Err() != nil {
		return false
	}
	if n.counters.Active.Load() >= MaxConnections {
		n.counters.Failed.Add(1)
		n.warn("connection turned away", fmt.Errorf("the tunnel is at its limit of %d connections", MaxConnections))
		return false
	}
	n.counters.Active.Add(1)
	n.running.Add(1)
	return true
}

func (n *Near) leave() {
	n.counters.Active.Add(-1)
	n.running.Done()
}

func (n *Near) warn(what string, err error) {
	if n.quiet.allow() {
		n.log.Warn(what, "error", err)
	}
}

// Intercept carries the connections that are routed to s. An application's SYN
// is answered only once the far end has dialled, and as that dial was.
func (n *Near) Intercept(s *stack.Stack) {
	s.Intercept(func(a *stack.Attempt) {
		to := a.Destination()
		if to.Port() == 0 || !n.admit() {
			return
		}
		defer n.leave()
		c, refused := n.open(Target{to.Addr().String(), to.Port()})
		if refused != nil {
			a.Refuse(refused.errno())
			return
		}
		app, err := a.Accept(n.carrying)
		if err != nil { // the application has given up
			n.counters.Failed.Add(1)
			c.Abort()
			return
		}
		_ = app.SetKeepAlive(time.Minute) // a machine behind this one may vanish
		n.history.carry(n.carrying, app, c.Conn, n.counters)
	})
}

// Forward carries each connection and datagram to a local address to t. It returns the address that it bound.
func (n *Near) Forward(address string, t Target) (net.Addr, error) {
	bound, err := n.listen(address, func(app *socket) {
		if c, refused := n.open(t); refused == nil {
			n.history.carry(n.carrying, app, c.Conn, n.counters)
		}
	})
	if err == nil {
		n.datagrams.Forward(bound.(*net.TCPAddr).AddrPort(), t.Host, t.Port)
	}
	return bound, err
}

// listen serves a local address. A connection that serve leaves open is reset.
func (n *Near) listen(address string, serve func(*socket)) (net.Addr, error) {
	local, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w: give an address of this machine", err)
	}
	network := "tcp"
	if local.IP.To4() != nil {
		network = "tcp4" // or 0.0.0.0 would take IPv6 too
	}
	l, err := net.ListenTCP(network, local)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%w: stop the program that has the port, or choose another", err)
	case errors.Is(err, syscall.EACCES):
		return nil, fmt.Errorf("%w: a port below 1024 needs CAP_NET_BIND_SERVICE", err)
	case err != nil:
		return nil, fmt.Errorf("%w: give an address of this machine", err)
	}
	if !local.IP.IsLoopback() {
		n.log.Warn("anyone who can reach this address can use the tunnel", "address", l.Addr())
	}
	n.listeners = append(n.listeners, l)
	n.running.Go(func() { n.accept(l, serve) })
	return l.Addr(), nil
}

func (n *Near) accept(l *net.TCPListener, serve func(*socket)) {
	for {
		c, err := l.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // most likely out of descriptors, which only time can cure
			n.warn("cannot accept a connection", err)
			time.Sleep(100 * time.Millisecond)
			continue
		}
		app := newSocket(c)
		if !n.admit() {
			_ = app.Abort()
			continue
		}
		go func() {
			defer n.leave()
			defer func() { _ = app.Abort() }()
			serve(app)
		}()
	}
}
