package tcp

import (
	"cmp"
	"syscall"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// initialReceiveBuffer holds the first rounds of slow start, until the buffer has been measured.
	initialReceiveBuffer = 128 << 10
	// bytesPerGap ties the number of separate out-of-order runs to the window.
	// It allows for losing every second segment of a kilobyte or more.
	bytesPerGap = 2048
	// minGapLimit is the number of runs that even a small window may hold.
	minGapLimit = 64
	// maxGapLimit bounds the time that it takes to put a run in the middle of the others.
	maxGapLimit = 1 << 17
)

// receiver is the receiving half of a connection.
type receiver struct {
	buf buffer
	// readAt is the application's position, next is RCV.NXT, and fin is where
	// the peer's FIN lies.
	readAt, next, fin offset
	// edge is the furthest right edge that we have advertised.
	edge offset
	// gaps is the out-of-order data, with a FIN counted as a byte.
	gaps spanSet
	// recent holds an offset in each run to report, the latest first. Most connections never need it.
	recent *[wire.MaxSACKBlocks]offset
	// duplicate is data that arrived twice, to report once (RFC 2883).
	duplicate span

	// loan is a waiting reader's buffer. Its length is what has arrived in it.
	loan []byte

	size, maxSize int
	// measured is how many bytes the application has read since measureAt.
	measured  int
	measureAt clock.Instant
	// rtt comes from timestamps or, without them, from the time that the data
	// took to pass timedEdge, which was the window's edge at timedAt.
	rtt       time.Duration
	timedEdge offset
	timedAt   clock.Instant

	// lastAck (RFC 7323's Last.ACK.sent) and lastWindow are from the latest segment that we sent.
	lastAck    offset
	lastWindow uint16
	// dataAt is when we last took data in order, and ackedAt when we last sent an ACK.
	dataAt, ackedAt clock.Instant
	// arrivedAt is when the latest data, in order or not, reached the host.
	arrivedAt clock.Instant
	// sinceGap counts the segments that have arrived since the gaps last changed, up to a few.
	sinceGap uint8
	// unacked counts the segments that wait for an ACK.
	unacked uint8
	// quick is how many more segments are to be acknowledged without delay.
	quick uint8
	ack   ackUrgency
	// starved says that data was dropped for want of memory.
	starved bool
	// fixed says that the application or the profile chose the size.
	fixed   bool
	echoECN bool
}

func (r *receiver) init(env *Env) {
	*r = receiver{
		readAt:  firstByte,
		next:    firstByte,
		lastAck: firstByte,
		fin:     noOffset,
		size:    initialReceiveBuffer,
		maxSize: cmp.Or(env.WindowCeiling, env.Memory.LargestWindow()),
		quick:   quickAcks,
	}
	r.buf.first = firstByte
	r.size = min(r.size, r.maxSize)
	if env.Profile.Window > 0 {
		r.fixSize(min(env.Profile.Window, MaxWindow))
	}
}

// fixSize ends the buffer's growing and shrinking.
func (r *receiver) fixSize(n int) {
	r.size = n
	r.maxSize = n
	r.fixed = true
}

// gapLimit is the most runs of out-of-order data to keep.
func (r *receiver) gapLimit() int { return min(max(minGapLimit, r.size/bytesPerGap), maxGapLimit) }

func (r *receiver) limitSize(n int) {
	r.size = min(r.size, n)
	r.maxSize = min(r.maxSize, n)
}

func (r *receiver) finished() bool    { return r.next > r.fin }
func (r *receiver) dataEnd() offset   { return min(r.next, r.fin) }
func (r *receiver) unread() int       { return int(r.dataEnd() - r.readAt) }
func (r *receiver) rightEdge() offset { return max(r.edge, r.next) }

// discardReceived frees the receive buffer of a connection that will receive no more.
func (c *Conn) discardReceived() {
	r := &c.rcv
	r.readAt = r.dataEnd()
	r.buf.reset(&c.env.Memory, r.readAt)
	r.buf.pages.Trim()
	c.accountForTables()
}

// receive takes the data and FIN of an acceptable segment.
func (c *Conn) receive(now clock.Instant, seg *Incoming, start offset) {
	r := &c.rcv
	data := seg.Payload
	fin := seg.Flags.Has(wire.FIN)
	end := start + offset(len(data))
	r.arrivedAt = seg.Arrived
	if start < r.next {
		c.noteDuplicate(span{start, min(start+offset(seg.SeqLen()), r.next)})
		if c.state == TimeWait && fin {
			c.timers.linger = now.Add(timeWaitTimeout)
		}
		if end < r.next {
			return
		}
		data = data[r.next-start:]
		start = r.next
	}
	if limit := min(r.rightEdge(), r.fin); end > limit {
		r.requestAck()
		if start >= limit {
			return
		}
		data = data[:limit-start]
		end = limit
		fin = false
	}
	if c.orphan && len(data) > 0 {
		c.Reset(now, syscall.ECONNABORTED) // RFC 1122 section 4.2.2.13
		return
	}
	fin = fin && r.mayEndAt(end)
	switch {
	case len(data) == 0 && !fin:
		// Nothing new is left.
	case start == r.next:
		c.receiveInOrder(now, seg, data, fin)
	default:
		c.receiveOutOfOrder(now, start, data, fin)
	}
}

// mayEndAt reports whether a FIN at end agrees with any earlier one, and lies beyond all data.
func (r *receiver) mayEndAt(end offset) bool {
	if r.fin != noOffset {
		return r.fin == end
	}
	return len(r.gaps) == 0 || r.gaps[len(r.gaps)-1].end <= end
}

func (c *Conn) receiveInOrder(now clock.Instant, seg *Incoming, data []byte, fin bool) {
	r := &c.rcv
	before := r.next
	n := 0
	if r.loan != nil {
		n = c.fillLoan(now, data)
	}
	stored := r.buf.write(&c.env.Memory, r.next, data[n:], r.unread() == 0)
	r.next = r.next + offset(stored)
	n = n + stored
	r.starved = n < len(data)
	if r.starved {
		r.requestAck()
	} else if fin {
		r.fin = r.next
		r.next++
	}
	if len(r.gaps) > 0 {
		r.requestAck() // RFC 5681 section 4.2
		for len(r.gaps) > 0 && r.gaps[0].start <= r.next {
			r.next = max(r.next, r.gaps[0].end)
			r.gaps.dropFirst()
		}
	}
	if n > 0 {
		c.events |= Readable
		c.env.Totals.Received += int64(r.dataEnd() - before)
		c.measureReceiverRTT(seg)
		c.scheduleAck(now, n)
	}
	if r.finished() {
		r.requestAck()
		c.onFinReceived(now)
	}
}

func (c *Conn) receiveOutOfOrder(now clock.Instant, start offset, data []byte, fin bool) {
	r := &c.rcv
	if !c.useSACK && r.lastAck != r.next {
		c.sendAck(now) // or the ACK for this segment would not look like a duplicate
	}
	got := span{start, start + offset(len(data))}
	if again := r.gaps.overlap(got); again.size() > 0 {
		c.noteDuplicate(again)
	}
	extends := r.gaps.touches(got)
	extendsHighest := extends && got.start == r.gaps[len(r.gaps)-1].end
	c.scheduleGapAck(now, len(data), extendsHighest && !fin)
	tooManyRuns := !extends && len(r.gaps) >= r.gapLimit()
	if tooManyRuns || c.env.Memory.tight() {
		return
	}
	stored := r.buf.write(&c.env.Memory, start, data, false)
	if stored < len(data) {
		return
	}
	if fin {
		r.fin = got.end
		got.end++
	}
	r.gaps.add(got)
	if c.useSACK {
		r.noteRecent(start)
	}
	c.growBehindGap(got.end)
}
