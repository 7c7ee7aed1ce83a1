package stack

import (
	"context"
	"fmt"
	"net"
	"syscall"
	"time"
)

// The defaults of net.KeepAliveConfig, and the limits that Linux sets on it.
const (
	defaultKeepAliveTime  = 15 * time.Second
	defaultKeepAliveCount = 9
	maxKeepAliveTime      = 32767 * time.Second
	maxKeepAliveCount     = 127
)

// maxLingerSeconds keeps a linger time from overflowing. It is over 30 years.
const maxLingerSeconds = 1 << 30

// socketOptions are those that the protocol core need not know.
type socketOptions struct {
	readClosed bool
	// Close resets the connection if abortOnClose is set, and otherwise waits up to linger.
	abortOnClose bool
	linger       time.Duration
	// keepAliveIdle is remembered while keepAliveOff is set. Zero means the default.
	keepAliveIdle time.Duration
	keepAliveOff  bool
}

// CloseRead makes Read return io.EOF, even one that is waiting. Unread data and
// all that arrives later is acknowledged and dropped. Writing goes on.
func (c *Conn) CloseRead() error {
	return c.do("close", func() {
		c.options.readClosed = true
		c.endpoint.DiscardUnread()
		c.reading.wake()
	})
}

// SetLinger sets what Close does with data that the peer has not acknowledged.
// With sec < 0, the default, Close returns at once and the stack delivers it.
// With 0, Close is Abort. With sec > 0, Close waits up to so many seconds for
// the delivery, as on Linux, and the stack goes on with what is left.
func (c *Conn) SetLinger(sec int) error {
	return c.do("set", func() {
		c.options.abortOnClose = sec == 0
		c.options.linger = time.Duration(min(max(sec, 0), maxLingerSeconds)) * time.Second
	})
}

// linger waits, with the stack's lock held, as SetLinger has asked.
func (c *Conn) linger() {
	if c.options.linger == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), c.options.linger)
	defer cancel()
	// Running out of time is no error of Close: Shutdown reports data that never arrives.
	_ = c.stack.waitFor(ctx, &c.stack.drained, func() bool { return c.outflow == settled })
}

// SetReadBuffer fixes the receive buffer, which otherwise grows to suit the path.
// The size is kept within what the window scale of the handshake can express: from
// two of its steps, which are at most 16 KiB, up to at most 1 GiB. It is at least
// 4 KiB and two segments. Limits.BufferBytes still applies, and window that was
// already offered stays.
func (c *Conn) SetReadBuffer(bytes int) error {
	return c.setBuffer(bytes, c.endpoint.SetReceiveBuffer)
}

// SetWriteBuffer fixes how much may be written and not yet acknowledged, which
// otherwise follows the congestion window. The size is kept from 4 KiB or two
// segments up to 1 GiB, and Limits.BufferBytes still applies.
func (c *Conn) SetWriteBuffer(bytes int) error {
	return c.setBuffer(bytes, c.endpoint.SetSendBuffer)
}

func (c *Conn) setBuffer(bytes int, set func(int)) error {
	if bytes < 0 {
		return c.opError("set", fmt.Errorf("%w: a buffer cannot have %d bytes", syscall.EINVAL, bytes))
	}
	return c.do("set", func() { set(bytes) })
}

// SetKeepAliveConfig is net.TCPConn's: a zero field takes that package's default,
// a negative one stays as it is, and times are rounded up to whole seconds.
// After Count unanswered probes the connection fails with ETIMEDOUT, whatever
// its user timeout. As on Linux, the limits are 32,767 s and 127 probes.
func (c *Conn) SetKeepAliveConfig(config net.KeepAliveConfig) error {
	if err := checkKeepAlive(config); err != nil {
		return c.opError("set", err)
	}
	if config.Count == 0 {
		config.Count = defaultKeepAliveCount
	}
	return c.do("set", func() {
		c.options.keepAliveOff = !config.Enable
		c.setKeepAliveIdle(config.Idle)
		c.endpoint.SetKeepAliveProbes(keepAliveTime(config.Interval), config.Count)
	})
}

// SetKeepAlivePeriod sets net.KeepAliveConfig's Idle alone. Since package net's
// connections probe by default, it also starts the probes, unless they were turned off.
func (c *Conn) SetKeepAlivePeriod(d time.Duration) error {
	if err := checkKeepAlive(net.KeepAliveConfig{Idle: d}); err != nil {
		return c.opError("set", err)
	}
	return c.do("set", func() { c.setKeepAliveIdle(d) })
}

// SetKeepAlive probes a peer that has been silent for so long. Zero turns that
// off, which is the default except over an encapsulated link, where it is 15 s.
// Unlike net.TCPConn's it takes a time: SetKeepAliveConfig is the same in both.
func (c *Conn) SetKeepAlive(interval time.Duration) error {
	return c.do("set", func() {
		c.options.keepAliveOff = interval <= 0
		if interval > 0 {
			c.options.keepAliveIdle = interval
		}
		c.endpoint.SetKeepAlive(interval)
	})
}

func (c *Conn) setKeepAliveIdle(idle time.Duration) {
	switch {
	case idle >= 0:
		c.options.keepAliveIdle = keepAliveTime(idle)
	case c.options.keepAliveIdle == 0:
		c.options.keepAliveIdle = defaultKeepAliveTime
	}
	if c.options.keepAliveOff {
		c.endpoint.SetKeepAlive(0)
		return
	}
	c.endpoint.SetKeepAlive(c.options.keepAliveIdle)
}

func checkKeepAlive(config net.KeepAliveConfig) error {
	if max(config.Idle, config.Interval) > maxKeepAliveTime || config.Count > maxKeepAliveCount {
		return fmt.Errorf("%w: keep-alive takes times up to %v and up to %d probes", syscall.EINVAL, maxKeepAliveTime, maxKeepAliveCount)
	}
	return nil
}

// keepAliveTime applies the default and the rounding. It returns zero for a time that is to stay as it is.
func keepAliveTime(d time.Duration) time.Duration {
	switch {
	case d < 0:
		return 0
	case d == 0:
		return defaultKeepAliveTime
	}
	return (d + time.Second - 1).Truncate(time.Second)
}
