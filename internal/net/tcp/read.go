package tcp

import (
	"io"

	"github.com/vegas-tcp/vegas/stack/clock"
)

// Read returns buffered data, then io.EOF or the connection's error. If it
// returns neither data nor an error, Readable follows.
func (c *Conn) Read(now clock.Instant, p []byte) (int, error) {
	n := min(len(p), c.rcv.unread())
	switch {
	case n > 0:
		if !c.env.Memory.Hollow {
			c.rcv.buf.read(c.rcv.readAt, p[:n])
		}
		c.consume(now, n)
		return n, nil
	case len(p) == 0:
		return 0, nil
	case c.rcv.finished():
		return 0, io.EOF
	}
	return 0, c.err
}

// Lend saves a copy: until Reclaim, data that arrives in order goes straight into p.
// It reports false if another reader has lent its buffer.
func (c *Conn) Lend(p []byte) bool {
	if c.rcv.loan != nil {
		return false
	}
	c.rcv.loan = p[:0:len(p)]
	return true
}

// Reclaim ends a loan, and returns how many bytes were read through it.
func (c *Conn) Reclaim() int {
	n := len(c.rcv.loan)
	c.rcv.loan = nil
	return n
}

func (c *Conn) fillLoan(now clock.Instant, data []byte) int {
	r := &c.rcv
	n := min(len(data), cap(r.loan)-len(r.loan))
	if n == 0 || r.unread() > 0 || len(r.gaps) > 0 {
		return 0
	}
	r.loan = append(r.loan, data[:n]...)
	r.next = r.next + offset(n)
	c.consume(now, n)
	return n
}

// consume accounts for n bytes that the application has read.
func (c *Conn) consume(now clock.Instant, n int) {
	r := &c.rcv
	r.readAt += offset(n)
	if r.unread() == 0 && len(r.gaps) == 0 {
		r.buf.reset(&c.env.Memory, r.readAt)
	} else {
		r.buf.release(&c.env.Memory, r.readAt)
	}
	c.sizeReceiveBuffer(now, n)
	wasStarved := r.starved
	r.starved = r.starved && r.unread() > 0
	if c.state == Closed || r.finished() {
		if r.unread() == 0 {
			c.discardReceived()
		}
		return
	}
	if r.lastAck == firstByte && c.env.Profile.QuickACK {
		// Only a short request is not acknowledged at once. The peer still has the
		// SYN's window, and the news of a larger one can ride on the reply.
		return
	}
	// Announce more room only if the peer may be waiting for it.
	advertised := max(int(r.lastAck-r.next)+int(r.lastWindow)<<c.rcvScale, 0)
	memoryFreed := wasStarved && !r.starved
	windowDoubled := advertised <= r.size/2 && advertised <= c.receiveLimit()/2 && int(c.receiveWindow())<<c.rcvScale > 2*advertised
	if memoryFreed || windowDoubled {
		r.requestAck()
	}
}
