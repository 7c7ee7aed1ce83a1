package tcp

import (
	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// phase says which sign of congestion the sender is responding to.
type phase uint8

const (
	// phaseOpen is the normal state, with no response under way.
	phaseOpen phase = iota
	// phaseCWR reduces the window with nothing to resend: after an ECN mark, or
	// after a loss that a tail probe has already repaired.
	phaseCWR
	// phaseFastRecovery reduces the window and resends what the detector finds lost.
	phaseFastRecovery
	// phaseRTORecovery is the slow start after a timeout, in which everything is sent again.
	phaseRTORecovery
)

// repairsLoss reports whether lost data is being sent again.
func (p phase) repairsLoss() bool { return p >= phaseFastRecovery }

// maxUnpacedBurst is how many segments one large ACK may release without pacing.
// Three is what an ordinary delayed ACK releases in slow start.
const maxUnpacedBurst = 3

// recovery is the sender's response to congestion.
type recovery struct {
	name  string // of the detector
	phase phase
	// point is SND.NXT when the phase began (RFC 6675's RecoveryPoint, RFC 6582's
	// recover). The phase ends when all data before it is acknowledged.
	point offset
	// lastBeforeCut is the last transmission before the latest response. A loss up
	// to there belongs to a window that has been cut already.
	lastBeforeCut serial
	// timedOut says that point was set by a timeout.
	timedOut bool
	// resendNow lets one retransmission pass the window and the pacer.
	resendNow bool

	// duplicates counts duplicate ACKs. Without SACK, each stands for a segment
	// that has left the network, and inferred adds them up.
	duplicates, inferred int
	// partialAcks counts this recovery's ACKs that fell short of point, for NewReno's Impatient variant.
	partialAcks int
	// ramp, if positive, caps the window while it reopens after a large ACK.
	ramp int
	// ceiling, if positive, caps the window until the phase ends.
	ceiling int
	// deferred is SACKed bytes that the controller has yet to hear of.
	deferred int

	// usePRR turns on proportional rate reduction, and prr is its state.
	usePRR bool
	prr    prr

	// undo is nil until the first loss.
	undo *undo
}

// reducing reports whether the window is on its way down to the controller's new value.
func (r *recovery) reducing() bool { return r.phase == phaseCWR || r.phase == phaseFastRecovery }

// isUncapped reports the usual case, in which the controller's window is the congestion window.
func (r *recovery) isUncapped() bool { return r.phase == phaseOpen && r.ramp == 0 && r.ceiling == 0 }

// lossReport adds up what a detector found in one pass.
type lossReport struct {
	bytes int
	// newEvent says that some of it was sent after the latest cut, and so calls for
	// another. resent says that some of that was itself a retransmission.
	newEvent, resent bool
}

// pipe is the data thought to be in the network (RFC 6675).
func (c *Conn) pipe() int {
	r := &c.recovery
	pipe := c.outstanding() - c.board.sackedBytes - c.board.lostBytes
	switch {
	case r.phase == phaseFastRecovery:
		pipe -= r.inferred
	case r.phase != phaseRTORecovery && c.env.Profile.LimitedTransmit:
		pipe -= min(r.inferred, (dupThresh-1)*c.path.mss) // RFC 3042
	}
	return max(pipe, 0)
}

// controllerWindow is the window that the sender aims for.
func (c *Conn) controllerWindow() int {
	window := c.control.Window()
	if c.recovery.ceiling > 0 {
		return min(c.recovery.ceiling, window)
	}
	return window
}

// congestionWindow is the limit on the pipe at this moment. It differs from the
// controller's window while a cut or a reopening is spread over several ACKs.
func (c *Conn) congestionWindow() int {
	r := &c.recovery
	switch {
	case r.usePRR && r.reducing():
		return r.prr.window
	case r.ramp > 0:
		return min(r.ramp, c.controllerWindow())
	}
	return c.controllerWindow()
}

// countDuplicates counts duplicate ACKs, and works out how much data has left the
// network (RFC 6937's DeliveredData). Without SACK, each duplicate stands for one segment.
func (c *Conn) countDuplicates(a *ack) {
	r := &c.recovery
	a.delivered = a.bytes
	switch {
	case a.advance > 0:
		// Duplicate ACKs have already accounted for all of the newly acknowledged
		// segments but the one that filled the hole.
		counted := min(r.inferred, max(a.advance-c.path.mss, 0))
		a.delivered -= min(counted, a.delivered)
		r.duplicates = 0
		r.inferred = min(r.inferred-counted, c.outstanding())
		if r.phase != phaseFastRecovery {
			r.inferred = 0
		}
	case a.isDuplicate:
		r.duplicates = min(r.duplicates+1, maxSegments)
		if !c.useSACK {
			a.delivered = max(min(c.path.mss, c.outstanding()-c.path.mss-r.inferred), 0)
			r.inferred += a.delivered
		}
	}
}

// repair runs loss detection and everything that starts or ends a response.
func (c *Conn) repair(now clock.Instant, seg *Incoming, a *ack) {
	r := &c.recovery
	hadGap := r.phase.repairsLoss()
	echo := c.echoesMark(seg, a)
	if echo || a.marked > 0 {
		r.undo.disarm() // a mark justifies the cut, even if nothing was lost
	}
	if r.undo.isArmed() && c.wasSpurious(a) {
		c.undoResponse(a)
	}
	if r.phase != phaseOpen && c.sndUna >= r.point {
		c.endRecovery()
	}
	if c.tailProbe.end != 0 {
		c.checkTailProbe(a)
	}
	c.detector.onAck(c, a)
	if a.loss.bytes > 0 {
		c.respond(a)
	}
	if echo {
		r.undo.disarm() // respond may have armed it again
		c.answerEcho(now, a)
	}
	if hadGap || r.ramp > 0 {
		c.limitBurst(a, hadGap)
	}
}

func (c *Conn) endRecovery() {
	r := &c.recovery
	r.phase = phaseOpen
	r.inferred = 0
	r.partialAcks = 0
	r.ceiling = 0
}

// limitBurst keeps an unpaced sender from answering the large ACK of a filled
// hole with a window's worth of segments (Brakmo's dissertation, section 6.1.6).
func (c *Conn) limitBurst(a *ack, hadGap bool) {
	r := &c.recovery
	burst := maxUnpacedBurst * c.path.mss
	switch {
	case hadGap && a.advance >= burst && !c.env.Profile.Pacing:
		r.ramp = c.pipe() + burst
	case r.ramp > 0:
		r.ramp += a.bytes
	}
	if r.ramp >= c.control.Window() {
		r.ramp = 0
	}
}

// respond tells the controller of the loss that the ACK revealed, and starts its repair.
func (c *Conn) respond(a *ack) {
	r := &c.recovery
	loss := a.loss
	if loss.bytes == 0 {
		return
	}
	a.loss = lossReport{}
	switch {
	case r.phase == phaseRTORecovery:
		loss.newEvent = false
	case loss.newEvent:
		c.counts.Recoveries++
		c.armUndo()
		c.beginResponse(phaseFastRecovery, loss.bytes+a.delivered)
		r.resendNow = true
	case r.phase != phaseFastRecovery:
		r.phase = phaseFastRecovery
		r.resendNow = true
	}
	c.control.OnLoss(cc.Loss{Flow: c.flow(a.now), Bytes: loss.bytes, NewEvent: loss.newEvent, Resent: loss.resent, Segments: &c.env.lost})
}

// beginResponse starts a phase. gone is what the current ACK took out of the pipe.
func (c *Conn) beginResponse(p phase, gone int) {
	r := &c.recovery
	r.phase = p
	r.point = c.sndNxt
	r.lastBeforeCut = c.board.serial
	r.timedOut = p == phaseRTORecovery
	r.prr.start(c.pipe() + gone)
	r.ramp = 0
	r.partialAcks = 0
	r.ceiling = 0
	c.ecn.announceCut = true
	c.tailProbe = tailProbe{}
	c.timers.tailProbe = clock.Never
}
