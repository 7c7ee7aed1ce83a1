package tcp

import (
	"syscall"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// CloseWrite queues a FIN behind the data.
func (c *Conn) CloseWrite() {
	if c.sndFin == noOffset {
		c.sndFin = c.sndEnd
		c.writer = writerIdle
		c.events |= Writable
	}
}

// Close says that the application will neither read nor write again. Queued data
// is still delivered. If received data is left unread, the connection is reset
// instead, so that the peer learns of the loss (RFC 2525 section 2.17).
func (c *Conn) Close(now clock.Instant) {
	if c.rcv.unread() > 0 || c.state < Established {
		c.Abort(now)
		return
	}
	c.orphan = true
	c.CloseWrite()
	if c.state == FinWait2 {
		c.timers.linger = now.Add(finWait2Timeout)
	}
}

// Abort resets the connection and frees its buffers.
func (c *Conn) Abort(now clock.Instant) {
	c.orphan = true
	c.Reset(now, syscall.ECONNABORTED)
	c.discardReceived()
}

// Forget ends the connection without a word to the peer.
func (c *Conn) Forget(err error) { c.finish(err) }

// Reset ends the connection with err, and tells a peer that may be waiting.
func (c *Conn) Reset(now clock.Instant, err error) {
	switch c.state {
	case Closed:
		return
	case TimeWait:
		err = nil
	case SynSent:
	// The peer has no connection yet that a reset could end.
	default:
		out := c.header(now, c.controlSeq(), wire.RST)
		c.sink.Send(out)
	}
	c.finish(err)
}

// finish enters CLOSED. Data that arrived in order can still be read.
func (c *Conn) finish(err error) {
	if c.state != Closed {
		c.state = Closed
		c.err = err
		c.releaseResources()
	}
}

// releaseResources frees what only a connection that still sends and receives needs.
func (c *Conn) releaseResources() {
	c.events |= Readable | Writable | StateChanged
	c.sndBuf.reset(&c.env.Memory, c.sndEnd)
	c.sndBuf.pages.Trim()
	c.board = scoreboard{}
	c.recovery = recovery{name: c.recovery.name}
	c.rcv.gaps = nil
	c.timers.stopAll()
	c.releaseController()
	if c.rcv.unread() == 0 {
		c.discardReceived()
	}
	c.accountForTables()
}

func (c *Conn) onFinSent() {
	switch c.state {
	case Established:
		c.state = FinWait1
	case CloseWait:
		c.state = LastAck
	}
}

// onFinAcked, like onFinSent and onFinReceived, follows the state diagram of RFC 9293 section 3.3.2.
func (c *Conn) onFinAcked(now clock.Instant) {
	switch c.state {
	case FinWait1:
		c.state = FinWait2
		c.events |= StateChanged
		if c.orphan {
			c.timers.linger = now.Add(finWait2Timeout)
		}
	case Closing:
		c.enterTimeWait(now)
	case LastAck:
		c.finish(nil)
	}
}

func (c *Conn) onFinReceived(now clock.Instant) {
	c.events |= Readable | StateChanged
	switch c.state {
	case Established:
		c.state = CloseWait
	case FinWait1:
		c.state = Closing
	case FinWait2:
		c.enterTimeWait(now)
	}
}

func (c *Conn) enterTimeWait(now clock.Instant) {
	c.state = TimeWait
	c.releaseResources()
	c.timers.linger = now.Add(timeWaitTimeout)
}

// YieldsTo reports whether syn may start a new connection in place of this
// one, because nothing of the old could be taken for the new (RFC 6191).
func (c *Conn) YieldsTo(syn *wire.TCP) bool {
	if c.state != TimeWait || syn.Flags&(wire.SYN|wire.ACK|wire.RST) != wire.SYN {
		return false
	}
	if c.useTimestamps && syn.HasTimestamps && syn.TSVal != c.stamps.recent {
		return earlier(c.stamps.recent, syn.TSVal)
	}
	return unwrap(syn.Seq, c.irs, c.rcv.next) >= c.rcv.next
}
