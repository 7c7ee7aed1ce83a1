package tcp

import (
	"syscall"
	"time"

	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// The backlog is the unsent data that a send buffer holds. It follows the
	// congestion window between these bounds: two offloaded bursts, so that one is
	// always ready, and enough to outlast a late writer at several Gbit/s.
	minBacklog = 128 << 10
	maxBacklog = 2 << 20
	// maxSendBuffer has room for the largest window, and the backlog behind it.
	maxSendBuffer = MaxWindow + maxBacklog
	// writeRetryInterval is how often a writer tries again while the host is out of
	// buffer memory. It is long enough that many waiting writers cost little.
	writeRetryInterval = 20 * time.Millisecond
)

// writerState says whether the application has more data than the send buffer took.
type writerState uint8

const (
	// writerIdle means that the last Write fitted.
	writerIdle writerState = iota
	// writerBlocked means that it did not, and the application waits for Writable.
	writerBlocked
	// writerWoken means that Writable has been raised, and the next Write is to come.
	writerWoken
)

// writerHasMore reports whether more data is sure to follow what is in the buffer.
func (c *Conn) writerHasMore() bool { return c.writer != writerIdle }

// Write queues as much of p as fits. If that is not all, Writable follows.
func (c *Conn) Write(now clock.Instant, p []byte) (int, error) {
	switch {
	case c.err != nil:
		return 0, c.err
	case c.sndFin != noOffset:
		return 0, syscall.EPIPE
	}
	if c.pacer.burstsAfterIdle && c.hasNothingToDeliver() {
		c.pacer.unpaced = int32(c.env.Profile.InitialWindow * c.path.mss)
	}
	space, _ := c.sendSpace()
	fits := min(len(p), max(space, 0))
	n := c.sndBuf.write(&c.env.Memory, c.sndEnd, p[:fits], false)
	c.sndEnd += offset(n)
	c.writer = writerIdle
	if n < len(p) {
		c.writer = writerBlocked
	}
	if n < fits {
		// Other connections hold the memory, and will not tell us when they free it.
		// An ACK for data of its own ends the wait sooner.
		c.timers.retryWrite = now.Add(writeRetryInterval)
	}
	return n, nil
}

// sendSpace returns how much the application may add, and how much is worth
// waking it for. A growing buffer holds the flight, however large, and only
// enough unsent data to keep the path busy until the writer runs again.
func (c *Conn) sendSpace() (space, worthWaking int) {
	held := int(c.sndEnd - max(c.sndUna, firstByte))
	share := c.env.Memory.share(c.sndBuf.held)
	fixed := c.options.sendBuffer
	if fixed == 0 {
		fixed = c.env.Profile.Window
	}
	unsent := int(c.sndEnd - c.sndNxt)
	if fixed > 0 {
		worthWaking = 1
		if unsent >= maxBacklog {
			worthWaking = minBacklog // so much is waiting that the writer need not run for each ACK
		}
		return min(fixed, share) - held, worthWaking
	}
	backlog := minBacklog
	if c.control != nil {
		backlog = min(max(backlog, c.control.Window()), maxBacklog)
	}
	space = min(backlog-unsent, share-held)
	worthWaking = min(backlog/2, minBacklog, share/2)
	return space, worthWaking
}

func (c *Conn) wakeWriter() {
	if c.writer != writerBlocked || c.timers.retryWrite != clock.Never {
		return
	}
	if space, worthWaking := c.sendSpace(); space >= worthWaking {
		c.writer = writerWoken
		c.events |= Writable
	}
}
