package tcp

import (
	"math"
	"time"

	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// bufferGrowth is the receive buffer's size, as a multiple of what the application
	// reads in a round trip: twice for slow start, and twice again for the time that
	// the sender takes to hear of it.
	bufferGrowth = 4
	// gapGrowthLimit bounds the growth behind a gap, as a multiple of all that the application
	// has read. A slow start gets so far ahead in the three round trips that two losses
	// of one segment take. A peer whose data nobody reads gets nothing.
	gapGrowthLimit = 16
	// queueAllowance stretches SRTT where we cannot see queues grow, for want of timestamps.
	queueAllowance = 4
)

// measureReceiverRTT lets an end that sends no data follow the path's delay.
func (c *Conn) measureReceiverRTT(seg *Incoming) {
	r := &c.rcv
	switch {
	case r.size == r.maxSize:
		return
	case !c.useTimestamps:
		r.timeWindow(seg.Arrived)
		return
	case r.unacked > 0:
		return // one sample for each ACK is plenty
	}
	if sentAt, ok := c.echoedTime(seg); ok {
		known := max(r.rtt, c.rtt.srtt, time.Millisecond)
		// A sender that paused echoes an old timestamp, so one sample may at most double the estimate.
		sample := min(seg.Arrived.Sub(sentAt), 2*known)
		r.rtt = known + (sample-known)/srttDivisor
	}
}

// timeWindow measures how long a window of data takes to arrive. That is at
// least a round trip, and longer for a slow sender, so the least time counts.
func (r *receiver) timeWindow(now clock.Instant) {
	if r.next <= r.timedEdge {
		return
	}
	took := now.Sub(r.timedAt)
	readerKeptUp := r.unread() < r.size/2
	if r.timedEdge > 0 && readerKeptUp && (r.rtt == 0 || took < r.rtt) {
		r.rtt = max(took, time.Microsecond)
	}
	r.timedEdge = r.edge
	r.timedAt = now
}

// sizeReceiveBuffer sizes the buffer by what the application reads in a round trip.
// A slow reader therefore gets a small buffer.
func (c *Conn) sizeReceiveBuffer(now clock.Instant, n int) {
	r := &c.rcv
	period := r.rtt
	if period == 0 || !c.useTimestamps {
		period = max(period, queueAllowance*c.rtt.srtt)
	}
	if now.Sub(r.measureAt) > max(period, time.Millisecond) {
		r.shrinkForSlowReader()
		r.measureAt = now
		r.measured = 0
	}
	r.measured = min(r.measured+n, r.maxSize)
	if !c.env.Memory.tight() {
		r.size = max(r.size, min(bufferGrowth*r.measured, r.maxSize))
	}
}

// growBehindGap makes room for the data that goes on arriving while the reader waits
// for a lost segment. What it reads in that time says nothing of the path.
func (c *Conn) growBehindGap(end offset) {
	r := &c.rcv
	readerKeptUp := r.unread() < r.size/2
	if !c.useSACK || !readerKeptUp {
		return
	}
	needed := bufferGrowth * (end - r.next)
	earned := gapGrowthLimit * (r.readAt - firstByte)
	r.size = max(r.size, int(min(needed, earned, offset(r.maxSize))))
}

// shrinkForSlowReader halves a buffer that its reader has let fill, and now reads too slowly to need.
// An empty buffer costs nothing, so it keeps its size for the next burst.
func (r *receiver) shrinkForSlowReader() {
	half := r.size / 2
	needed := max(bufferGrowth*r.measured, initialReceiveBuffer)
	if !r.fixed && r.unread() > half && needed <= half {
		r.size = half
	}
}

// receiveLimit is the buffer's size, or its share of the host's memory if that is less.
func (c *Conn) receiveLimit() int { return min(c.rcv.size, c.env.Memory.share(c.rcv.buf.held)) }

// receiveWindow is the value for the window field. The right edge moves only in
// useful steps (RFC 9293 section 3.8.6.2.2).
func (c *Conn) receiveWindow() uint16 {
	r := &c.rcv
	if r.starved && r.unread() > 0 {
		return 0 // so that the peer waits for the reader, and does not time out
	}
	window := int(r.rightEdge() - r.next)
	limit := c.receiveLimit()
	free := limit - r.unread()
	if free-window >= min(limit/2, c.path.ceiling) {
		window = free
	}
	return uint16(min(window>>c.rcvScale, math.MaxUint16))
}
