package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// probeTimeoutRounds is the probe timeout (PTO) in round trips (RFC 8985 section 7.2).
	probeTimeoutRounds = 2
	// minProbeTimeout keeps a pause of the peer's scheduler from passing for loss.
	minProbeTimeout = 10 * time.Millisecond
	// repeatDivisor leaves a sixteenth of a round trip for the writer to go on, or a burst of loss to pass.
	repeatDivisor = 16
)

// RepeatLoneSegments is for a dialogue over a path that loses packets. When only one segment is in flight,
// the tail probe follows it closely, and saves the timeout that its loss would cost. That still counts as a loss.
func (c *Conn) RepeatLoneSegments() { c.options.repeatLone = true }

// tailProbe is a probe in flight (RFC 8985 section 7). At the tail of a burst
// nothing else would provoke the ACK that RACK needs.
type tailProbe struct {
	// end is TLP.end_seq: SND.NXT after the probe, or zero if there is none.
	end offset
	// isRetrans is TLP.is_retrans: the probe repeated data, for want of new.
	isRetrans bool
}

// mayProbeTail holds the conditions of sections 7.2 and 7.3.
func (c *Conn) mayProbeTail() bool {
	_, isRACK := c.detector.(*rack)
	if !isRACK {
		return false
	}
	if c.outstanding() == 0 || c.recovery.phase.repairsLoss() {
		return false
	}
	return c.tailProbe.end == 0 && c.rtt.sampledSinceProbe
}

func (c *Conn) armTailProbe(now clock.Instant) {
	c.timers.tailProbe = clock.Never
	if c.env.Profile.TailProbe {
		c.scheduleTailProbe(now)
	}
}

func (c *Conn) scheduleTailProbe(now clock.Instant) {
	if !c.mayProbeTail() {
		return
	}
	timeout := max(probeTimeoutRounds*c.rtt.srtt, minProbeTimeout) + c.env.ClockStep
	if c.board.segments.Len() == 1 {
		timeout += rtoMargin // its ACK may be delayed
		if c.options.repeatLone && c.sndNxt == c.sndEnd {
			timeout = c.rtt.srtt / repeatDivisor
		}
	}
	c.timers.tailProbe = min(now.Add(timeout), c.timers.retransmit)
}

func (c *Conn) sendTailProbe(now clock.Instant) {
	b := &c.board
	if b.sackedCount > 0 {
		return // RACK's own timer is in charge
	}
	c.counts.TailProbes++
	c.rtt.sampledSinceProbe = false
	c.tailProbe.end = c.sndNxt // this also keeps it from being an MTU probe
	n := min(c.sendable(true), c.path.mss)
	if n > 0 {
		c.sendNew(now, n)
	} else {
		c.resend(now, b.tail()-1, 0)
	}
	c.tailProbe = tailProbe{end: c.sndNxt, isRetrans: n == 0}
	c.timers.tailProbe = clock.Never
	c.startRetransmitTimer(now)
}

// checkTailProbe notices a loss that the probe in flight itself repaired (section 7.4).
func (c *Conn) checkTailProbe(a *ack) {
	p := c.tailProbe
	if a.acked < p.end {
		return
	}
	a.dsackIsProbe = p.isRetrans && a.dsack.end == p.end
	switch {
	case !p.isRetrans, a.dsackIsProbe, a.isDuplicate && a.bytes == 0:
		// Nothing was lost: the probe was new data, or both copies arrived.
	case a.acked == p.end:
		return // the D-SACK may still come
	default:
		c.counts.Recoveries++
		c.recovery.undo.disarm()
		c.beginResponse(phaseCWR, a.delivered)
		flow := c.flow(a.now)
		flow.PeakFlight = c.control.Window() // by now the flight is too small to base a cut on
		c.control.OnLoss(cc.Loss{Flow: flow, Bytes: c.path.mss, NewEvent: true})
	}
	c.tailProbe = tailProbe{}
	if c.options.repeatLone {
		c.armTailProbe(a.now) // for what was sent while this probe was out
	}
}
