package host

import "time"

// SetSendBuffer fixes how much may be written and not yet acknowledged.
func (e *Endpoint) SetSendBuffer(size int) {
	e.conn.SetSendBuffer(size)
	e.changed()
}

// SetReceiveBuffer fixes how much may be received and not yet read.
func (e *Endpoint) SetReceiveBuffer(size int) {
	e.conn.SetReceiveBuffer(size)
	e.changed()
}

// DiscardUnread drops the data that waits for Read.
func (e *Endpoint) DiscardUnread() {
	if e.conn.DiscardUnread(e.host.now()) {
		e.changed()
	}
}

// SetKeepAliveProbes is tcp.Conn's SetKeepAliveProbes.
func (e *Endpoint) SetKeepAliveProbes(interval time.Duration, count int) {
	e.conn.SetKeepAliveProbes(interval, count)
	e.changed()
}

// SetMaxSegment is that of tcp.Conn.
func (e *Endpoint) SetMaxSegment(size int) { e.conn.SetMaxSegment(size) }

// PacketSizes is that of tcp.Conn.
func (e *Endpoint) PacketSizes() (inUse, most int) { return e.conn.PacketSizes() }

// RaiseWindow is that of tcp.Conn.
func (e *Endpoint) RaiseWindow(window int) {
	e.conn.RaiseWindow(window)
	e.changed()
}

// BurstAfterIdle is that of tcp.Conn.
func (e *Endpoint) BurstAfterIdle() { e.conn.BurstAfterIdle() }

// RepeatLoneSegments is that of tcp.Conn.
func (e *Endpoint) RepeatLoneSegments() { e.conn.RepeatLoneSegments() }
