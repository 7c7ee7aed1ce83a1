// Package stack is a TCP/IP stack in user space. It gives a net.Conn and a
// net.Listener over any link.Link, such as a TUN device or a UDP socket.
package stack

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/net/host"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/net/trace"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// minMTU leaves room for the largest headers and some data.
const minMTU = 256

// Config describes a stack. Over an encapsulated link the zero value will do.
type Config struct {
	// Addrs are the stack's own IPv4 and IPv6 addresses.
	Addrs []netip.Addr
	// Controller is "NAME[,key=value...]". Empty means cc.Default.
	Controller string
	// Profile is "modern" or "bsd", then any knobs, as in "modern,sack=off".
	// Empty means modern.
	Profile string
	// Clock must be the link's. Nil means clock.Real().
	Clock  clock.Clock
	Limits Limits
	// Trace, if set, gets the connections' events, a line per Write, in the
	// format of docs/traces.md. The stack waits for it, so buffer it.
	// Close and Shutdown report a Write that failed.
	Trace io.Writer
}

// Limits bound a stack's memory. A zero field takes the default.
type Limits struct {
	// Connections counts all but those half-open or in TIME-WAIT. Default 131,072.
	Connections int
	// HalfOpen is how many SYNs are remembered before cookies take over. Default 1,024.
	HalfOpen int
	// Backlog is how many connections a listener holds for Accept. Default 4,096.
	Backlog int
	// TimeWait is how many connections linger before the oldest goes. Default 32,768.
	TimeWait int
	// BufferBytes is for all send and receive buffers together. One of them may grow
	// to 3/8 of it, which limits a connection to that much in a round trip. Default 1 GiB.
	BufferBytes int
}

// Counters say what a stack holds now, and what it has turned away so far.
type Counters struct {
	Connections, HalfOpen, TimeWait, BufferBytes int

	// These count dropped packets. NotOurs were for another address.
	Malformed, BadChecksums, Fragments, NotOurs int64
	// ListenDrops counts handshake segments dropped at a limit.
	ListenDrops, CookiesSent, CookiesAccepted int64

	// These add up all connections so far, as Stats counts them.
	BytesSent, BytesRetransmitted, BytesReceived, Timeouts int64
}

// Stack is a TCP/IP host on one link. It is safe for concurrent use.
type Stack struct {
	link   link.Link
	poller link.Poller
	addrs  []netip.Addr
	done   chan struct{}
	// recorder is nil without Config.Trace.
	recorder *trace.Recorder

	closeOnce sync.Once
	closeErr  error

	// mu guards the host and all of its connections and listeners.
	mu   sync.Mutex
	host *host.Host
	err  error
	// draining counts ended streams that still have something to deliver.
	draining int
	drained  sync.Cond
	// broken holds connections that failed while open for writing. Their data
	// joins lost when they are closed, unless a Write reports the failure first.
	broken map[*Conn]struct{}
	lost   undelivered
}

// CheckProfile reports what is wrong with a value for Config.Profile.
func CheckProfile(profile string) error {
	_, err := tcp.ParseProfile(profile)
	return err
}

// New starts a stack on l, which it then owns. On an error l is closed.
func New(l link.Link, c Config) (*Stack, error) {
	config, err := hostConfig(l, c)
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	s := &Stack{link: l, poller: l.Info().Poller, addrs: config.Addrs, done: make(chan struct{})}
	s.drained.L = &s.mu
	s.broken = map[*Conn]struct{}{}
	if c.Trace != nil {
		s.recorder = trace.NewRecorder(c.Trace)
		config.Observe = s.recorder.Connections("")
	}
	config.OnTimer = func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.host.Tick()
	}
	s.host = host.New(config)
	l.Start((*receiver)(s))
	return s, nil
}

func hostConfig(l link.Link, c Config) (host.Config, error) {
	config := host.Config{Link: l, Clock: c.Clock, Limits: host.Limits(c.Limits)}
	if config.Clock == nil {
		config.Clock = clock.Real()
	}
	for _, a := range c.Addrs {
		if a = a.Unmap().WithZone(""); !a.IsValid() || a.IsUnspecified() || a.IsMulticast() {
			return config, fmt.Errorf("%v cannot be the stack's address: give a unicast one", a)
		}
		config.Addrs = append(config.Addrs, a)
	}
	switch info := l.Info(); {
	case len(c.Addrs) == 0 && !info.Encapsulated:
		return config, errors.New("the stack has no address: on this link it needs one in Config.Addrs")
	case info.MTU < minMTU:
		return config, fmt.Errorf("the link's MTU is %d: the stack needs at least %d", info.MTU, minMTU)
	}
	var err error
	if config.Profile, err = tcp.ParseProfile(c.Profile); err != nil {
		return config, err
	}
	if config.Controller, err = cc.Parse(c.Controller); err != nil {
		return config, err
	}
	_, err = rand.Read(config.Secret[:])
	return config, err
}

// receiver is a Stack as its link sees it.
type receiver Stack

func (r *receiver) Deliver(batch []link.Packet) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.host.Deliver(batch)
}

func (r *receiver) Fail(err error) {
	(*Stack)(r).stop(fmt.Errorf("the link failed: %w", err), r.host.Fail)
}

func (s *Stack) stop(err error, stopHost func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil {
		s.err = err
		stopHost(err)
		close(s.done)
	}
}

// Done is closed when the stack has stopped, by Close or because its link failed.
func (s *Stack) Done() <-chan struct{} { return s.done }

// Err is nil until Done, and then net.ErrClosed or the link's failure.
func (s *Stack) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// Counters returns the stack's counters.
func (s *Stack) Counters() Counters {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Counters(s.host.Stats())
}

// Close resets the connections that are left, and closes the link.
func (s *Stack) Close() error {
	s.stop(net.ErrClosed, s.host.Close)
	s.closeOnce.Do(func() {
		s.closeErr = s.link.Close()
		if s.closeErr == nil && s.recorder != nil {
			s.closeErr = s.recorder.Err()
		}
	})
	return s.closeErr
}

// poll fetches input on this goroutine, with s.mu held before and after.
func (s *Stack) poll(beforeSleep bool) bool {
	if s.poller == nil {
		return false
	}
	s.mu.Unlock()
	defer s.mu.Lock()
	return s.poller.Poll(beforeSleep)
}

// waitFor waits on cond, with s.mu held, until done reports true or ctx ends.
func (s *Stack) waitFor(ctx context.Context, cond *sync.Cond, done func() bool) error {
	defer context.AfterFunc(ctx, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		cond.Broadcast()
	})()
	for !done() {
		if err := ctx.Err(); err != nil {
			return err
		}
		cond.Wait()
	}
	return nil
}
