package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// rto is the least time to wait for an acknowledgment.
func (c *Conn) rto() time.Duration { return c.backedOff(c.rtt.backoff) }

// backedOff is the timeout after it has been doubled so many times (RFC 6298 section 5.5).
func (c *Conn) backedOff(doublings uint8) time.Duration {
	e := &c.rtt
	profile := &c.env.Profile
	var rto time.Duration
	switch {
	case e.srtt == 0 && c.state >= Established && c.handshake.sends > 1:
		rto = rtoAfterLostSyn
	case e.srtt == 0:
		rto = initialRTO
	case profile.RTTClock > 0 && e.coarse.sa > 0:
		// BSD counts ticks of a running timer, of which the first is only a part.
		ticks := time.Duration(max(e.coarse.ticks(), minTimeoutTicks)) << min(doublings, maxBSDDoublings)
		return max(min((ticks-1)*profile.RTTClock, c.backoffLimit()), e.srtt, profile.MinRTO)
	default:
		rto = e.srtt + max(rttvarWeight*e.rttvar, c.env.ClockStep, rtoMargin)
	}
	rto = max(rto, profile.MinRTO)
	if doublings == 0 {
		return rto
	}
	return max(rto, min(rto<<min(doublings, maxDoublings), c.backoffLimit()))
}

// backoffLimit is where the timeout stops doubling. It is low, so that sending
// resumes soon after an outage, and rises only as extendBackoff finds need.
func (c *Conn) backoffLimit() time.Duration {
	configured := c.env.Profile.MaxRTO
	return max(configured, min(configured+c.rtt.extraBackoff, maxBackoffLimit))
}

// extendBackoff is called for the first new ACK after a timeout. If the round
// trip exceeds the backoff's limit, everything is resent, and no sample can ever
// show it (Karn's rule). So the limit grows by twice the time that the ACK came
// too late. After an outage or a loss, that is only two short round trips.
func (c *Conn) extendBackoff(now clock.Instant) {
	e := &c.rtt
	if c.rto() < c.backoffLimit() || c.sndUna <= e.extendedFor {
		return
	}
	late := max(now.Sub(c.timers.timedOutAt), c.env.ClockStep, time.Millisecond)
	e.extraBackoff = min(e.extraBackoff+2*late, maxBackoffLimit)
	e.extendedFor = c.sndNxt
}

// eventTicks is equation 2 of Aron and Druschel: the ticks of the event timer
// that a timeout takes. One is added because the first is already under way.
func eventTicks(rto, tick time.Duration) int64 {
	return max(minTimeoutTicks, int64((rto+tick-1)/tick)+1)
}

// timeoutFrom returns the deadline of a retransmission timer started now. The
// event timer supplies the last tick, by firing only on a tick.
func (c *Conn) timeoutFrom(now clock.Instant) clock.Instant {
	tick := c.env.Tick
	if tick == time.Nanosecond {
		return now.Add(c.rto()) // which is what the division below would come to
	}
	return now.Add(time.Duration(eventTicks(c.rto(), tick)-1) * tick)
}

func (c *Conn) startRetransmitTimer(now clock.Instant) {
	c.timers.retransmit = c.timeoutFrom(now)
	c.timers.retransmitStartedAt = now
}

func (c *Conn) restartRetransmitTimer(now clock.Instant) {
	switch {
	case c.outstanding() == 0:
		c.timers.retransmit = clock.Never
	case c.recovery.partialAcks > 1 && c.env.Profile.Impatient:
		// Repairing one loss per round trip can take longer than starting over,
		// so only the first partial ACK buys time (RFC 6582 section 3.2).
	default:
		c.startRetransmitTimer(now)
	}
	c.armTailProbe(now)
}

// onRetransmitTimeout is RFC 6298 section 5.
func (c *Conn) onRetransmitTimeout(now clock.Instant) {
	c.counts.Timeouts++
	c.counts.TimeoutWait += now.Sub(c.timers.retransmitStartedAt)
	c.env.Totals.Timeouts++
	c.rtt.backoff = min(c.rtt.backoff+1, maxBackoffCount)
	if c.state < Established {
		c.handshake.due = true
		return
	}
	c.timers.timeouts++
	c.timers.timedOutAt = now
	if c.timers.timeouts == 1 {
		c.armUndo()
	}
	c.suspectBlackHole(now)
	c.env.lost = c.env.lost[:0]
	c.startOver(now)
	c.startRetransmitTimer(now)
	c.control.OnTimeout(cc.Timeout{Flow: c.flow(now), Count: int(c.timers.timeouts), Segments: &c.env.lost})
}

// startOver goes back to SND.UNA. All that is in flight counts as lost, except
// what RACK finds too young to have been acknowledged (RFC 8985 section 6.3).
func (c *Conn) startOver(now clock.Instant) {
	b := &c.board
	cutoff := clock.Never
	if r, isRACK := c.detector.(*rack); isRACK {
		cutoff = now.Add(-r.lossDelay(c))
	}
	if b.at(b.head).is(sacked) {
		b.forgetSACKs() // the receiver would have acknowledged it, had it kept it
		cutoff = clock.Never
	}
	for id := b.head; id < b.tail(); id++ {
		if id == b.head || b.at(id).sentAt <= cutoff {
			wasInFlight := b.markLost(id)
			if wasInFlight {
				c.noteLost(b.at(id))
			}
		}
	}
	c.beginResponse(phaseRTORecovery, 0)
	c.recovery.deferred = 0
	c.recovery.duplicates = 0
	c.recovery.inferred = 0
	c.recovery.resendNow = true
	c.path.probing = false
	c.detector.reset(b)
}
