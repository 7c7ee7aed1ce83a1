package session

import "github.com/vegas-tcp/vegas/internal/net/host"

// RaiseWindow lets the session send with a congestion window that an earlier one has earned on its path.
func (c *Conn) RaiseWindow(window int) {
	c.withEndpoint(func(e *host.Endpoint) { e.RaiseWindow(window) })
}

// BurstAfterIdle is for a dialogue: the start of each turn is sent without pacing.
func (c *Conn) BurstAfterIdle() { c.withEndpoint((*host.Endpoint).BurstAfterIdle) }

// RepeatLoneSegments is for a dialogue over a lossy path: a short message is sent twice.
func (c *Conn) RepeatLoneSegments() { c.withEndpoint((*host.Endpoint).RepeatLoneSegments) }

// HasLost reports whether the session has had to repair a loss. Needless probes do not count.
func (c *Conn) HasLost() (lost bool) {
	c.withEndpoint(func(e *host.Endpoint) {
		s := e.Stats()
		lost = s.Recoveries+s.Timeouts > s.Undos
	})
	return lost
}

// withEndpoint does nothing for a session that does not run on a stack.
func (c *Conn) withEndpoint(f func(*host.Endpoint)) {
	if conn, err := c.StackConn(); err == nil {
		conn.WithEndpoint(func(_ *host.Host, e *host.Endpoint) { f(e) })
	}
}
