package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// ack is what one acknowledgment tells the sender.
type ack struct {
	// now is its arrival, which is what RTTs and loss are judged by.
	now    clock.Instant
	minRTT time.Duration
	acked  offset
	// echoed is the clock's wire reading that the ACK echoes, if hasEcho.
	echoed  uint32
	hasEcho bool
	// advance is how far SND.UNA moved, and bytes what was newly covered in any way.
	advance, bytes int
	// delivered is what left the network. Without SACK it is an estimate.
	delivered int
	// marked is what accurate ECN newly reports as marked, in bytes.
	marked int
	// latest is the covered segment that was sent last.
	latest *segment
	// highest is the end of the highest segment covered.
	highest offset
	rtt     time.Duration
	// isDuplicate says that this is a duplicate ACK as RFC 5681 section 2 defines it.
	isDuplicate bool
	// dsack is the data that the peer reports having received twice (RFC 2883).
	dsack span
	// dsackIsProbe says that the second copy was a tail probe.
	dsackIsProbe bool
	// reordered says that an original arrived after higher data.
	reordered bool
	// anyAmbiguous says that some of the covered data was sent more than once.
	anyAmbiguous bool
	// originalArrived says that the first copy of a segment that was declared lost
	// has been cumulatively acknowledged.
	originalArrived bool
	// probeSize is the payload of an MTU probe that got through.
	probeSize int
	// largest is the largest segment that arrived at the first try.
	largest int
	loss    lossReport
}

// mayAnswer reports whether the ACK can be for the last copy of s, which was
// sent more than once (RFC 8985 section 6.2, step 2).
func (a *ack) mayAnswer(s *segment) bool {
	// The echo is from the segment at the left edge, so it says nothing of SACKed ones.
	if a.hasEcho && s.end() <= a.acked && earlier(a.echoed, Timestamp(s.sentAt)) {
		return false
	}
	return a.now.Sub(s.sentAt) >= a.minRTT
}

// deliver notes that s has arrived.
func (a *ack) deliver(s *segment, deliveredEnd offset) {
	a.bytes += int(s.size)
	a.highest = max(a.highest, s.end())
	if s.is(ambiguous) {
		a.anyAmbiguous = true
		if !a.mayAnswer(s) {
			a.originalArrived = a.originalArrived || s.end() <= a.acked
			return
		}
	} else {
		a.reordered = a.reordered || s.end() < deliveredEnd
		a.originalArrived = a.originalArrived || s.is(lost) && s.end() <= a.acked
		a.largest = max(a.largest, int(s.size))
	}
	if s.isProbeCopy() {
		a.probeSize = int(s.size)
	}
	if a.latest == nil || s.serial > a.latest.serial {
		a.latest = s
	}
}

// processAck is the sender's work for one acknowledgment: it updates the
// scoreboard, measures the path, looks for loss and tells the controller.
func (c *Conn) processAck(now clock.Instant, seg *Incoming, start, acked offset) {
	windowMoved := c.updateWindow(now, seg, start, acked)
	if c.sndUna == c.sndMax && seg.NumSACK == 0 {
		if acked == c.tailProbe.end && seg.SeqLen() == 0 && !windowMoved {
			c.tailProbe = tailProbe{} // both copies arrived (RFC 8985 section 7.4.2, case 2)
		}
		return // the usual case at the receiving end
	}
	a := &c.env.ack
	*a = ack{
		now:     seg.Arrived,
		minRTT:  c.rtt.floor.least(),
		acked:   acked,
		advance: int(max(acked-c.sndUna, 0)),
	}
	a.hasEcho = c.useTimestamps && seg.HasTimestamps
	a.echoed = seg.TSEcr - c.stamps.offset
	a.isDuplicate = acked == c.sndUna && seg.SeqLen() == 0 && !windowMoved && c.outstanding() > 0
	if a.advance > 0 {
		c.advance(now, a)
	}
	if c.useSACK && (c.useCompactSACK || !seg.Compact) {
		c.processSACK(seg, a)
	}
	if c.isUnprompted(seg, a) {
		c.discountUnprompted(a)
	}
	c.board.deliveredEnd = max(c.board.deliveredEnd, a.highest)
	c.rtt.floor.sawReordering = c.rtt.floor.sawReordering || a.reordered
	c.path.proven = max(c.path.proven, a.largest)
	c.countDuplicates(a)
	if c.accurate.on {
		a.marked = c.readMarks(seg, a)
	}
	if a.probeSize > 0 {
		c.path.probeArrived(a.probeSize)
	}

	// The controller hears of the loss first, so that this ACK cannot open the window.
	wasRecovering := c.recovery.reducing()
	var event cc.Ack
	c.measure(seg, a, &event)
	lostBefore := c.delivery.lost
	c.repair(now, seg, a)
	if a.bytes > 0 {
		c.describe(&event.Flow, a.now)
		event.InRecovery = wasRecovering || c.recovery.reducing()
		event.RepairingLoss = c.recovery.phase.repairsLoss()
		if event.Flight.Delivered > 0 {
			event.Flight.Lost += int(c.delivery.lost - lostBefore)
		}
		c.deferDuplicateBytes(a, &event)
		c.control.OnAck(event)
	}
	c.applyPRR(a)
	c.noteLateAck(now, seg.Arrived)

	if a.advance > 0 {
		c.restartRetransmitTimer(now)
		c.wakeWriter()
	}
	if windowMoved && c.sndNxt > c.sndEdge {
		c.checkShrunkWindow()
	}
	if c.sndUna > c.sndFin {
		c.onFinAcked(now)
	}
}

// deferDuplicateBytes keeps duplicate ACKs from opening the window (RFC 5681
// section 3.2): the controller hears of their bytes once the hole is filled or
// found lost. Where reordering is usual that would stall growth, so there they
// count at once, as in Linux.
func (c *Conn) deferDuplicateBytes(a *ack, event *cc.Ack) {
	r := &c.recovery
	if a.advance == 0 && r.phase == phaseOpen && !c.rtt.floor.sawReordering {
		r.deferred += event.Bytes
		event.Bytes = 0
		return
	}
	event.Bytes += r.deferred
	r.deferred = 0
}

// advance moves SND.UNA.
func (c *Conn) advance(now clock.Instant, a *ack) {
	c.board.acknowledge(a.acked, a)
	c.sndUna = a.acked
	c.sndNxt = max(c.sndNxt, a.acked)
	if c.sndUna >= c.sndEnd {
		c.sndBuf.reset(&c.env.Memory, c.sndEnd)
	} else if c.sndUna >= c.sndBuf.first+pageSize {
		c.sndBuf.release(&c.env.Memory, c.sndUna)
	}
	c.timers.retryWrite = clock.Never // a writer that was short of memory may find some now
	if c.timers.timeouts > 0 {
		c.extendBackoff(now)
	}
	c.timers.progressAt = now
	c.timers.timeouts = 0
	c.softErr = nil
}

// measure takes the RTT and delivery-rate samples, and describes the ACK in an empty event.
func (c *Conn) measure(seg *Incoming, a *ack, event *cc.Ack) {
	event.Bytes = a.bytes
	event.Marked = a.marked
	if c.recovery.phase == phaseRTORecovery && !c.useSACK {
		// Most of what a filled hole uncovers arrived long ago (RFC 3465 section 2.3).
		event.Bytes = min(a.bytes, c.path.mss)
	}
	s := a.latest
	// Karn's rule (RFC 6298 section 3): a segment that was sent twice gives no sample.
	// Without SACK, nor does one whose ACK had to wait for a retransmission.
	timed := s != nil && !s.is(ambiguous) && (c.useSACK || !a.anyAmbiguous)
	jumped := false
	if timed {
		event.OutOfOrder = s.start >= a.acked
		rtt := c.env.roundTrip(s.sentAt, a.now)
		believed := c.rtt.floor.admit(a.now, rtt, event.OutOfOrder)
		jumped = !believed
	} else if s != nil {
		c.rtt.floor.noteResent(a.now.Sub(s.sentAt))
	}
	c.delivery.count(a)
	if s != nil && !jumped {
		// A segment that jumped the queue ends no round, and measures no rate.
		c.delivery.sample(a, event)
	}
	c.usage.onAck(event)
	switch {
	case jumped:
		c.rtt.update(c.env, s.sentAt, a.now, false)
	case timed:
		a.rtt = c.rtt.update(c.env, s.sentAt, a.now, event.NewRound)
		c.rtt.record(a.rtt)
		event.RTT = a.rtt
		if c.useArrivalTimes {
			event.ReturnDelay = c.returnDelay(seg, a.rtt)
		}
	case a.advance > 0 && a.anyAmbiguous:
		// The timestamp says which copy arrived, well enough for the timeout
		// (Aron and Druschel section 4.1) but too coarsely for the controller.
		if sentAt, ok := c.echoedTime(seg); ok {
			c.sampleEcho(sentAt, a.now, event.NewRound)
		}
	}
}
