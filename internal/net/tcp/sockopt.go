package tcp

import (
	"math"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// minBuffer is the least that an application can make a buffer.
	minBuffer = 4 << 10
	// minWindowSteps is the least receive buffer in steps of the window scale, so
	// that the window does not round to zero while the reader keeps up.
	minWindowSteps = 2
)

// socketOptions are what the application chose for one connection. A zero field
// leaves the matter to the profile and the user timeout.
type socketOptions struct {
	sendBuffer    int
	probeInterval time.Duration
	probeCount    int
	repeatLone    bool
}

// usableBuffer raises a size to two segments, so that the flow of data does not
// wait for delayed ACKs or the persist timer.
func (c *Conn) usableBuffer(size int) int { return max(size, minBuffer, 2*c.path.ceiling) }

// SetSendBuffer fixes how much may be written and not yet acknowledged.
func (c *Conn) SetSendBuffer(size int) {
	c.options.sendBuffer = min(c.usableBuffer(size), maxSendBuffer)
	c.wakeWriter()
}

// SetReceiveBuffer fixes the receive buffer, within what the window field can express
// and the budget allows. Window that was already offered is not taken back (RFC 9293 section 3.8.6).
func (c *Conn) SetReceiveBuffer(size int) {
	size = max(c.usableBuffer(size), minWindowSteps<<c.rcvScale)
	size = min(size, math.MaxUint16<<c.rcvScale, c.env.Memory.LargestWindow())
	if size > c.rcv.size && c.state != Closed && !c.rcv.finished() {
		c.rcv.requestAck() // the peer may be waiting for room
	}
	c.rcv.fixSize(size)
}

// DiscardUnread drops the data that waits for Read, and reports whether there was any.
func (c *Conn) DiscardUnread(now clock.Instant) bool {
	unread := c.rcv.unread()
	if unread > 0 {
		c.consume(now, unread)
	}
	return unread > 0
}

// SetKeepAliveProbes sets the time between unanswered keep-alive probes, and
// how many of them end the connection. Zero leaves a value as it is.
func (c *Conn) SetKeepAliveProbes(interval time.Duration, count int) {
	if interval > 0 {
		c.options.probeInterval = interval
	}
	if count > 0 {
		c.options.probeCount = count
	}
}

// probeInterval is the time between unanswered keep-alive probes. By default
// the peer gets about eight chances to answer within the user timeout.
func (c *Conn) probeInterval() time.Duration {
	if c.options.probeInterval > 0 {
		return c.options.probeInterval
	}
	return min(c.keepAlive, max(c.userTimeout/keepAliveChances, challengeInterval))
}

// silenceLimit is how long the peer may leave data or probes unanswered.
func (c *Conn) silenceLimit() time.Duration {
	if c.options.probeCount > 0 && !c.waiting() {
		return time.Duration(c.options.probeCount) * c.probeInterval()
	}
	return c.userTimeout
}

// SetMaxSegment lowers the size of the segments that it sends. As with TCP_MAXSEG, their options count.
func (c *Conn) SetMaxSegment(size int) {
	p := &c.path
	options := p.headers - p.IPHeader - wire.TCPLen
	p.ceiling = min(p.ceiling, max(size-options, minMSS))
	p.high = min(p.high, p.ceiling)
	p.mss = min(p.mss, p.ceiling)
}

// PacketSizes returns the size of its full packets, and the most that the link takes.
func (c *Conn) PacketSizes() (inUse, most int) { return c.path.mss + c.path.headers, c.path.MTU }
