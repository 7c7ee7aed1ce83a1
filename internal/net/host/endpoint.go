package host

import (
	"container/list"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// class is the limit that an endpoint counts against.
type class uint8

const (
	// gone is closed, or not yet opened. It counts against nothing.
	gone class = iota
	// halfOpen is a passive open that waits for the last ACK of its handshake.
	halfOpen
	// live is every other state but TIME-WAIT.
	live
	timeWait
)

// Endpoint is the application's end of a connection. No method blocks.
type Endpoint struct {
	// Notify, if set, hears of events. It may call the host and its endpoints.
	Notify func(tcp.Events)
	// Label is the application's own.
	Label string

	id   uint64
	host *Host
	// flow has the current outer addresses, and firstRoute those of the handshake.
	flow       Flow
	firstRoute link.Route
	// pair is flow.pair(), worked out once.
	pair wire.Pair
	conn tcp.Conn
	// listener is set until the handshake of a passive open is complete.
	listener *Listener
	timer    clock.Timer
	timerAt  clock.Instant
	observed *observed
	// candidate is its place among the host's sentinels, or nil.
	candidate *list.Element
	class     class
	// touched says that it is in the host's list for the next settle.
	touched bool
	// closed says that the application has called Close or Abort.
	closed bool
}

// sink is an Endpoint as its connection sees it.
type sink Endpoint

func (s *sink) Send(out *tcp.Outgoing) { s.host.out.addTCP(&s.flow, s.pair, out) }

func (h *Host) newEndpoint(f Flow, l *Listener) *Endpoint {
	h.lastID++
	e := &Endpoint{id: h.lastID, host: h, flow: f, pair: f.pair(), firstRoute: f.Route, listener: l, timerAt: clock.Never}
	e.timer = h.deadlines.NewTimer(e.tick)
	h.endpoints.add(f, e)
	h.touch(e)
	return e
}

func (e *Endpoint) input(now clock.Instant, seg *tcp.Incoming) {
	before := e.conn.State()
	e.conn.Input(now, seg)
	if e.conn.State() != before {
		e.classify()
		e.updateSentinel()
	}
	e.host.touch(e)
}

func (e *Endpoint) tick() {
	e.timerAt = clock.Never
	e.conn.Tick(e.host.now())
	e.host.touch(e)
}

// wakeBy sets the timer only if the deadline has become earlier. Most deadlines
// move later with each ACK, and one needless firing costs less than following them.
func (e *Endpoint) wakeBy(at clock.Instant) {
	if at < e.timerAt {
		e.timerAt = at
		e.timer.Set(at)
	}
}

// flush lets a touched connection send, and looks after what comes next.
func (e *Endpoint) flush() {
	e.touched = false
	e.conn.Flush(e.host.now())
	e.wakeBy(e.conn.Deadline())
	if e.host.config.Observe != nil {
		e.observe()
	}
	if e.conn.HasEvents() {
		e.host.touch(e)
	}
}

// report tells the application of the events since the last report.
func (e *Endpoint) report() {
	if e.currentClass() != e.class {
		e.classify()
	}
	if news := e.conn.TakeNews(); news != tcp.NoNews {
		e.spreadNews(news)
	}
	if events := e.conn.TakeEvents(); events != 0 && e.Notify != nil {
		e.Notify(events)
	}
}

// currentClass returns the class that the connection's state calls for.
func (e *Endpoint) currentClass() class {
	switch state := e.conn.State(); {
	case state == tcp.Closed:
		return gone
	case state == tcp.TimeWait:
		return timeWait
	case state == tcp.SynReceived && e.listener != nil:
		return halfOpen
	}
	return live
}

// classify brings the host's tables in line with the connection's state.
func (e *Endpoint) classify() {
	current := e.currentClass()
	if current == e.class {
		return
	}
	h := e.host
	h.stats.add(e.class, -1)
	h.stats.add(current, 1)
	e.class = current
	e.updateSentinel()
	switch {
	case current == gone:
		e.timer.Close()
		h.endpoints.remove(e.flow)
		e.endClaims()
		if h.recent == e {
			h.recent = nil
		}
		h.trimTimeWait()
	case current == timeWait:
		h.timeWait.Push(e)
		h.trimTimeWait()
	case current == live && e.listener != nil:
		e.listener.enqueue(e)
		e.listener = nil
	}
}

func (s *Stats) add(c class, n int) {
	switch c {
	case halfOpen:
		s.HalfOpen += n
	case live:
		s.Connections += n
	case timeWait:
		s.TimeWait += n
	}
}

// trimTimeWait removes the oldest connections from the TIME-WAIT queue, as long as
// they have ended or the queue is over its limit.
func (h *Host) trimTimeWait() {
	queue := &h.timeWait
	for queue.Len() > 0 {
		oldest := *queue.At(0)
		if oldest.class != gone && queue.Len() <= h.config.Limits.TimeWait {
			break
		}
		*queue.At(0) = nil
		queue.DropFront(1)
		oldest.conn.Forget(nil)
		oldest.classify()
	}
	queue.Trim()
}

// changed sends what the application's call has made possible.
func (e *Endpoint) changed() {
	h := e.host
	h.touch(e)
	if !h.busy {
		h.settle()
	}
}

// ID numbers the host's connections from 1.
func (e *Endpoint) ID() uint64 { return e.id }

// Flow returns the addresses that the connection was opened with. They never change,
// so this needs no lock. Route follows a connection that moves.
func (e *Endpoint) Flow() Flow { return Flow{e.flow.Local, e.flow.Remote, e.firstRoute} }

// State returns the connection's state.
func (e *Endpoint) State() tcp.State { return e.conn.State() }

// Err is why the connection ended, or nil.
func (e *Endpoint) Err() error { return e.conn.Err() }

// Stats returns a snapshot of the connection.
func (e *Endpoint) Stats() tcp.Stats { return e.conn.Stats() }

// Delivered reports whether nothing more will be sent: our FIN is
// acknowledged, or the connection is over.
func (e *Endpoint) Delivered() bool {
	s := e.conn.State()
	return s == tcp.FinWait2 || s == tcp.TimeWait || s == tcp.Closed
}

// Read is tcp.Conn's Read.
func (e *Endpoint) Read(p []byte) (int, error) {
	n, err := e.conn.Read(e.host.now(), p)
	if n > 0 {
		e.changed()
	}
	return n, err
}

// Lend is tcp.Conn's Lend.
func (e *Endpoint) Lend(p []byte) bool { return e.conn.Lend(p) }

// Reclaim is tcp.Conn's Reclaim.
func (e *Endpoint) Reclaim() int { return e.conn.Reclaim() }

// Write is tcp.Conn's Write.
func (e *Endpoint) Write(p []byte) (int, error) {
	n, err := e.conn.Write(e.host.now(), p)
	e.changed()
	return n, err
}

// CloseWrite sends a FIN after the queued data.
func (e *Endpoint) CloseWrite() {
	e.conn.CloseWrite()
	e.changed()
}

// Close ends the application's interest. Queued data is still delivered.
func (e *Endpoint) Close() {
	e.closed = true
	e.conn.Close(e.host.now())
	e.changed()
}

// Abort resets the connection.
func (e *Endpoint) Abort() {
	e.closed = true
	e.conn.Abort(e.host.now())
	e.changed()
}

// SetNoDelay turns Nagle's algorithm off or on.
func (e *Endpoint) SetNoDelay(noDelay bool) {
	e.conn.SetNoDelay(noDelay)
	e.changed()
}

// SetCork holds new data back, while it is on, until there is enough for a large burst.
func (e *Endpoint) SetCork(cork bool) {
	e.conn.SetCork(cork)
	e.changed()
}

// SetKeepAlive probes a peer that has been silent for so long. Zero turns it off.
func (e *Endpoint) SetKeepAlive(interval time.Duration) {
	e.conn.SetKeepAlive(e.host.now(), interval)
	e.updateSentinel()
	e.changed()
}

// SetUserTimeout sets how long data or probes may go unanswered.
func (e *Endpoint) SetUserTimeout(d time.Duration) {
	e.conn.SetUserTimeout(d)
	e.changed()
}

// SetController replaces the congestion controller.
func (e *Endpoint) SetController(spec *cc.Spec) {
	e.conn.SetController(spec)
	e.changed()
}
