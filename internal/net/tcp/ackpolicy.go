package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// quickAcks is how many segments are acknowledged at once at the start and
	// after a pause or a loss, while the sender's window is too small to wait.
	quickAcks = 16

	// segmentsPerAck is the usual rule (RFC 5681 section 4.2).
	segmentsPerAck = 2

	// A peer that takes arrival times knows how long each ACK was held, so it can do
	// with fewer. They are sent thinShare times in a round trip, and at least after
	// maxThinSpacing or maxThinSegments. That keeps them to about 1% of the data,
	// from 10 Mbit/s up.
	thinShare       = 8
	maxThinSpacing  = 5 * time.Millisecond
	maxThinSegments = 16
	// thinAfter spares a short transfer, whose every round would wait for a held ACK.
	thinAfter = 1 << 20

	// Other peers get every second segment acknowledged. Behind a gap, their
	// ACKs are spaced as Linux spaces them.
	gapShare      = 20
	maxGapSpacing = time.Millisecond
)

// ackUrgency says how soon an ACK must be sent. A delayed ACK is not due until its timer fires.
type ackUrgency uint8

const (
	ackNotDue ackUrgency = iota
	// ackAtFlush lets one ACK serve all the segments of a batch.
	ackAtFlush
	// ackBeforeNextSegment keeps the ACK from being merged with that of the next segment.
	ackBeforeNextSegment
)

// requestAck asks for an ACK at the next Flush, unless one is due sooner.
func (r *receiver) requestAck() { r.ack = max(r.ack, ackAtFlush) }

// thinsAcks reports whether the peer has asked for fewer ACKs, and sent enough to get them.
func (c *Conn) thinsAcks() bool { return c.useArrivalTimes && c.rcv.next > thinAfter }

// ackSpacing is the least time between two ACKs that tell the sender nothing urgent.
func (c *Conn) ackSpacing() time.Duration {
	if c.thinsAcks() {
		return min(c.rtt.floor.least()/thinShare, maxThinSpacing)
	}
	return min(c.rtt.floor.least()/gapShare, maxGapSpacing)
}

// countUnacked adds n bytes to the segments that wait for an ACK. A link with
// offload hands us many segments as one.
func (c *Conn) countUnacked(n int) {
	segments := min(n, 1)
	if n > c.path.ceiling {
		segments = int(segmentCount(n, c.path.ceiling))
	}
	c.rcv.unacked = uint8(min(int(c.rcv.unacked)+segments, maxThinSegments))
}

// ackAfterSpacing sends an ACK as soon as the last one is far enough behind.
func (c *Conn) ackAfterSpacing(now clock.Instant) {
	r := &c.rcv
	due := r.ackedAt.Add(min(c.ackSpacing(), c.env.Profile.DelayedACK))
	if due <= now || r.unacked >= maxThinSegments {
		r.requestAck()
		return
	}
	c.timers.delayedAck = min(c.timers.delayedAck, due)
}

// scheduleAck decides when to acknowledge n bytes that arrived in order: as a
// rule with every second segment, and a lone one after a delay.
func (c *Conn) scheduleAck(now clock.Instant, n int) {
	r := &c.rcv
	delay := c.env.Profile.DelayedACK
	if now.Sub(r.dataAt) > c.rtt.srtt+rtoMargin {
		r.quick = quickAcks
	}
	r.dataAt = now
	c.countUnacked(n)
	switch {
	case delay == 0:
		r.ack = ackBeforeNextSegment
	case r.quick > 0 && c.env.Profile.QuickACK && n >= c.path.mss/2:
		// Less than half a segment is probably a request, whose ACK can ride on the reply.
		r.quick--
		r.requestAck()
	case int(r.edge-r.next) < c.path.mss: // the sender has no room for a second segment
		r.requestAck()
	case r.unacked >= segmentsPerAck && c.thinsAcks():
		c.ackAfterSpacing(now)
	case r.unacked >= segmentsPerAck:
		r.requestAck()
	case c.timers.delayedAck == clock.Never:
		c.timers.delayedAck = now.Add(delay)
	}
}

// scheduleGapAck decides when to acknowledge n bytes that arrived beyond a gap.
// extends says that they only make the highest run longer.
func (c *Conn) scheduleGapAck(now clock.Instant, n int, extends bool) {
	r := &c.rcv
	if !c.thinsAcks() {
		r.quick = quickAcks
	}
	if !extends {
		r.sinceGap = 0
	}
	r.sinceGap = min(r.sinceGap+1, dupThresh+1)
	c.countUnacked(n)
	switch {
	case !c.useSACK, !extends, c.env.Profile.DelayedACK == 0:
		// Without SACK, the sender counts each duplicate ACK. With SACK, a new or
		// changed block must go now, since a later ACK may have no room for it.
		r.ack = ackBeforeNextSegment
	case r.sinceGap <= dupThresh && !c.thinsAcks():
		r.requestAck() // the sender may be counting these (RFC 5681 section 3.2)
	default:
		c.ackAfterSpacing(now)
	}
}
