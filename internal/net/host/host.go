// Package host joins TCP connections to a link: it sorts packets to their
// connections, batches what they send, and runs all their timers on one.
//
// A Host has no lock or goroutine and never blocks. The simulator drives it
// directly, and package stack wraps it for concurrent use.
package host

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/cc/cm"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/ring"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// natKeepAlive is well under the 30 s after which NATs forget a UDP mapping.
const natKeepAlive = 15 * time.Second

// Config describes a host.
type Config struct {
	Link  link.Link
	Clock clock.Clock
	// Addrs are its addresses. On an encapsulated link it answers to any.
	Addrs      []netip.Addr
	Profile    tcp.Profile
	Controller *cc.Spec
	Limits     Limits
	// WindowCeiling, unless it is zero, stops windows from growing as far as the memory limit allows.
	WindowCeiling int
	// Secret keys sequence numbers, ports, cookies and the phase of a coarse timer.
	Secret [32]byte
	// Hollow has connections send zeros whatever is written, and only count what is read.
	Hollow bool
	// Observe, if set, follows the connections.
	Observe Observer
	// OnTimer, if set, is called in place of Tick, and must call it.
	OnTimer func()
}

// Stats counts what a host holds and what it has turned away.
type Stats struct {
	Connections, HalfOpen, TimeWait, BufferBytes int

	Malformed, BadChecksums, Fragments, NotOurs int64
	ListenDrops, CookiesSent, CookiesAccepted   int64

	BytesSent, BytesRetransmitted, BytesReceived, Timeouts int64
}

// Host is a TCP/IP host on one link.
type Host struct {
	config Config
	info   link.Info
	env    tcp.Env
	stats  Stats

	endpoints table[Flow, *Endpoint]
	// claimable holds the accepted connections that can move, and sentinels the dialled ones.
	claimable table[claimKey, *Endpoint]
	sentinels sentinels
	// recent saves the lookup for a run of packets of one connection.
	recent    *Endpoint
	listeners map[uint16]*Listener
	timeWait  ring.Ring[*Endpoint]
	nextPort  uint32
	lastID    uint64
	// cookieUntil is when the last cookie sent expires.
	cookieUntil clock.Instant
	// cookieSender is the one connection that writes every cookie's SYN-ACK.
	cookieSender *Endpoint
	// nextICMP is the earliest time for another ICMP error.
	nextICMP clock.Instant
	// onAttempt is set by Intercept, and attempts are those that it has yet to answer.
	onAttempt func(*Attempt)
	attempts  table[Flow, *Attempt]

	udp         map[uint16]func(now time.Duration, from netip.AddrPort, payload []byte)
	nextUDPPort uint16
	udpSources  map[netip.AddrPort]udpSource
	udpArrived  clock.Instant
	// These are nil until they are needed.
	manager      *cm.Manager
	responder    *cm.Responder
	managerTimer clock.Timer
	managerAt    clock.Instant

	// deadlines is a virtual clock that holds all the endpoints' timers. The one real
	// timer is set for the earliest, at timerAt. Tick then runs deadlines up to the real time.
	deadlines clock.Virtual
	timer     clock.Timer
	timerAt   clock.Instant

	// touched lists the endpoints that may have something to send or report. settle
	// works through it, and swaps it with spare so that it need not allocate.
	touched, spare []*Endpoint
	// busy is set inside Do and settle. It puts settle off until the outermost call ends.
	busy   bool
	closed bool
	// in is reused for each incoming segment.
	in  tcp.Incoming
	out batch
}

// New makes a host. The caller starts the link, with the host or a wrapper as its Receiver.
func New(c Config) *Host {
	c.Limits = c.Limits.withDefaults()
	h := &Host{
		config: c, info: c.Link.Info(), timerAt: clock.Never,
		listeners: map[uint16]*Listener{},
	}
	h.out.link = c.Link
	if h.roams() && len(c.Addrs) == 0 {
		h.out.roamingAddr = h.chooseRoamingAddr()
	}
	// Hosts with coarse timers must not all tick at the same instants.
	phase := time.Duration(h.hash(forPhase, Flow{}, 0) >> 32)
	if c.OnTimer == nil {
		c.OnTimer = h.Tick
	}
	h.timer = clock.Coarse{Base: c.Clock, Tick: c.Profile.Tick, Phase: phase}.NewTimer(c.OnTimer)
	h.env = tcp.Env{
		Profile: c.Profile, Memory: tcp.Budget{Limit: c.Limits.BufferBytes, Hollow: c.Hollow}, WindowCeiling: c.WindowCeiling,
		ClockStep: c.Clock.Granularity(), Tick: max(h.timer.Granularity(), 1), Phase: phase,
	}
	return h
}

// Stats returns the host's counters.
func (h *Host) Stats() Stats {
	s := h.stats
	s.BufferBytes = h.env.Memory.Used()
	t := h.env.Totals
	s.BytesSent = t.Sent
	s.BytesRetransmitted = t.Retransmitted
	s.BytesReceived = t.Received
	s.Timeouts = t.Timeouts
	return s
}

// Tick runs the timers that are due.
func (h *Host) Tick() {
	h.timerAt = clock.Never
	h.Do(func() { h.deadlines.RunUntil(h.now()) })
}

// Do runs f, and only then sends what f's calls on the host produce.
func (h *Host) Do(f func()) {
	nested := h.busy
	h.busy = true
	f()
	h.busy = nested
	h.settle()
}

// Fail ends every connection with err. It is the link's report of its own end.
func (h *Host) Fail(err error) {
	h.stop(err, func(e *Endpoint) { e.conn.Forget(err) })
}

// Close resets the connections whose peers still expect something, and stops
// the timer. It leaves the link to the caller.
func (h *Host) Close(err error) {
	h.stop(err, func(e *Endpoint) {
		if e.Delivered() && e.closed {
			e.conn.Forget(nil)
		}
		e.conn.Reset(h.now(), err)
	})
}

func (h *Host) stop(err error, end func(*Endpoint)) {
	h.closed = true
	h.Do(func() {
		for _, e := range h.Endpoints() {
			end(e)
			h.touch(e)
		}
		for _, l := range h.listeners {
			l.close(err)
		}
	})
	h.timer.Close()
}

// Controller is the one that new connections start with.
func (h *Host) Controller() *cc.Spec { return h.config.Controller }

// SetController changes the controller of the connection with this ID, and reports
// whether there is one. An ID of zero stands for all connections, present and future.
func (h *Host) SetController(id uint64, spec *cc.Spec) (found bool) {
	if id == 0 {
		found = true
		h.config.Controller = spec
	}
	h.Do(func() {
		for _, e := range h.Endpoints() {
			if id == 0 || e.id == id {
				e.SetController(spec)
				found = true
			}
		}
	})
	return found
}

// Endpoints lists the connections, oldest first.
func (h *Host) Endpoints() []*Endpoint {
	all := make([]*Endpoint, 0, len(h.endpoints.of))
	for _, e := range h.endpoints.of {
		all = append(all, e)
	}
	slices.SortFunc(all, func(a, b *Endpoint) int { return cmp.Compare(a.id, b.id) })
	return all
}

func (h *Host) now() clock.Instant { return h.config.Clock.Now() }

// touch has the next settle look at e.
func (h *Host) touch(e *Endpoint) {
	if !e.touched {
		e.touched = true
		h.touched = append(h.touched, e)
	}
}

// settle lets the touched connections wake their applications and send, and then
// sets the timer for the next deadline.
func (h *Host) settle() {
	if h.busy {
		return
	}
	h.busy = true
	for len(h.touched) > 0 {
		if len(h.touched) > 1 {
			h.serveTouched()
			continue
		}
		// The same, for one connection, needs no second list.
		e := h.touched[0]
		h.touched[0] = nil
		h.touched = h.touched[:0]
		e.report()
		e.flush()
		h.out.flush()
	}
	if h.manager != nil {
		h.runManager()
	}
	h.out.flush()
	h.busy = false
	if len(h.touched) > 0 {
		h.settle() // The manager's callbacks have touched more.
	}
	if next := h.deadlines.Next(); next < h.timerAt {
		h.timerAt = next
		h.timer.Set(next)
	}
}

// serveTouched makes one pass over the touched connections. All applications run
// before any packet is queued, because packets point into send buffers that an
// application could change.
func (h *Host) serveTouched() {
	endpoints := h.touched
	h.touched = h.spare[:0]
	for _, e := range endpoints {
		e.report()
	}
	for _, e := range endpoints {
		e.flush()
	}
	h.out.flush()
	clear(endpoints)
	h.spare = endpoints
}
