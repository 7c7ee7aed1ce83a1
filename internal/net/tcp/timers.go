package tcp

import (
	"fmt"
	"syscall"
	"time"

	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// timeWaitTimeout is twice the maximum segment lifetime, taken as 30 s as in Linux.
	timeWaitTimeout = time.Minute
	// The peer gets at least so many window probes, and so many keepalive probes, to
	// answer within the user timeout, since any of them may be lost.
	persistChances   = 4
	keepAliveChances = 8
	// finWait2Timeout applies only once the application has closed its end.
	finWait2Timeout = time.Minute
)

// timers holds a connection's deadlines, each Never while it is not running.
type timers struct {
	retransmit, tailProbe, detector, persist clock.Instant
	delayedAck, pace, retryWrite             clock.Instant
	// linger ends SYN-RECEIVED, FIN-WAIT-2 and TIME-WAIT.
	linger clock.Instant

	// heardAt is when the peer last sent anything valid. progressAt is when it
	// last gave what we were waiting for, or when we began to wait.
	heardAt, progressAt          clock.Instant
	keepAliveSent, nextChallenge clock.Instant
	nextResetChallenge           clock.Instant
	retransmitStartedAt          clock.Instant
	timedOutAt                   clock.Instant
	controllerTicked             clock.Instant
	// These count firings that nothing has answered.
	timeouts, keepAliveProbes int32
	persists                  uint8
}

func (t *timers) init(now clock.Instant) {
	t.stopAll()
	t.heardAt = now
	t.progressAt = now
	t.nextChallenge = now
	t.nextResetChallenge = now
}

func (t *timers) stopAll() {
	t.retransmit = clock.Never
	t.tailProbe = clock.Never
	t.detector = clock.Never
	t.persist = clock.Never
	t.delayedAck = clock.Never
	t.pace = clock.Never
	t.retryWrite = clock.Never
	t.linger = clock.Never
}

func (t *timers) heard(now clock.Instant) {
	t.heardAt = now
	t.keepAliveProbes = 0
}

// Deadline is when Tick is next due, or Never. It holds after a Flush.
func (c *Conn) Deadline() clock.Instant {
	t := &c.timers
	if c.state == Closed || c.state == TimeWait {
		return t.linger
	}
	at := min(t.retransmit, t.tailProbe, t.detector, t.persist, t.delayedAck, t.pace, t.retryWrite, t.linger, c.heartbeatAt())
	switch {
	case c.outstanding() > 0:
		at = min(at, t.progressAt.Add(c.userTimeout)) // it neither trims nor sends keepalives
	case c.keepAlive <= 0 && t.persist == clock.Never && t.keepAliveProbes == 0:
		at = min(at, c.trimAt()) // it waits for nothing
	default:
		at = min(at, c.giveUpAt(), c.keepAliveAt(), c.trimAt())
	}
	if c.timed != nil {
		at = min(at, c.controllerAt())
	}
	return at
}

// Tick runs the timers that are due. Flush follows it.
func (c *Conn) Tick(now clock.Instant) {
	t := &c.timers
	switch {
	case c.state == Closed:
		return
	case c.state == TimeWait:
		if t.linger <= now {
			c.finish(nil)
		}
		return
	case c.state == SynReceived && t.linger <= now:
		c.finish(syscall.ETIMEDOUT)
		return
	case t.linger <= now, c.giveUpAt() <= now:
		c.Reset(now, c.timeoutError())
		return
	}
	if t.detector <= now {
		t.detector = clock.Never
		c.onDetectorTimer(now)
	}
	if t.tailProbe <= now {
		t.tailProbe = clock.Never
		c.sendTailProbe(now)
	}
	if t.retransmit <= now {
		t.retransmit = clock.Never
		c.onRetransmitTimeout(now)
	}
	if t.persist <= now {
		t.persist = clock.Never
		c.onPersistTimeout(now)
	}
	if c.controllerAt() <= now {
		t.controllerTicked = now
		c.timed.OnTick(c.flow(now))
	}
	if t.delayedAck <= now {
		t.delayedAck = clock.Never
		c.rcv.requestAck()
	}
	if t.retryWrite <= now {
		t.retryWrite = clock.Never
		c.events |= Writable
	}
	if c.keepAliveAt() <= now {
		c.sendKeepAlive(now)
	}
	if c.trimAt() <= now {
		c.trim()
	}
}

func (c *Conn) timeoutError() error {
	if c.softErr != nil {
		return fmt.Errorf("%w (the network last reported: %w)", syscall.ETIMEDOUT, c.softErr)
	}
	return syscall.ETIMEDOUT
}

// onPersistTimeout sends what little the peer's window takes, or asks for it again.
func (c *Conn) onPersistTimeout(now clock.Instant) {
	if n := min(c.sendable(true), c.path.mss); n > 0 {
		c.sendNew(now, n)
		return
	}
	c.sendProbe(now)
	t := &c.timers
	t.persists = min(t.persists+1, maxBackoffCount)
	t.persist = now.Add(min(c.backedOff(t.persists), max(c.userTimeout/persistChances, challengeInterval)))
}

// waiting reports whether something that we sent still needs an answer.
func (c *Conn) waiting() bool { return c.outstanding() > 0 || c.timers.persist != clock.Never }

// giveUpAt is when the user timeout ends the connection.
func (c *Conn) giveUpAt() clock.Instant {
	if !c.waiting() && c.timers.keepAliveProbes == 0 {
		return clock.Never
	}
	return c.timers.progressAt.Add(c.silenceLimit())
}

func (c *Conn) keepAliveAt() clock.Instant {
	t := &c.timers
	switch {
	case c.keepAlive <= 0 || c.waiting():
		return clock.Never
	case t.keepAliveProbes > 0:
		return t.keepAliveSent.Add(c.probeInterval())
	}
	return max(t.heardAt, t.keepAliveSent).Add(c.keepAlive)
}

func (c *Conn) sendKeepAlive(now clock.Instant) {
	t := &c.timers
	if t.keepAliveProbes == 0 {
		t.progressAt = now // the user timeout runs from the first probe
	}
	t.keepAliveSent = now
	t.keepAliveProbes++
	c.sendProbe(now)
}

// controllerAt is when the controller has asked to be called.
func (c *Conn) controllerAt() clock.Instant {
	if c.timed != nil {
		if at, ok := c.timed.NextTick(); ok {
			// A controller that keeps asking for the past must not make us spin.
			return max(clock.Instant(at), c.timers.controllerTicked.Add(time.Microsecond))
		}
	}
	return clock.Never
}
