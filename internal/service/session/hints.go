package session

import "github.com/vegas-tcp/vegas/internal/net/host"

// RaiseWindow lets the session send with a congestion window that an earlier one has earned on its path.
func (c *Conn) RaiseWindow(window int) {
	c.WithEndpoint(func(e *host.Endpoint) { e.RaiseWindow(window) })
}

// BurstAfterIdle is for a dialogue: the start of each turn is sent without pacing.
func (c *Conn) BurstAfterIdle() { c.WithEndpoint((*host.Endpoint).BurstAfterIdle) }

// RepeatLoneSegments is for a dialogue over a lossy path: a short message is sent twice.
func (c *Conn) RepeatLoneSegments() { c.WithEndpoint((*host.Endpoint).RepeatLoneSegments) }

// HasLost reports whether the session has had to repair a loss. Needless probes do not count.
func (c *Conn) HasLost() (lost bool) {
	c.WithEndpoint(func(e *host.Endpoint) {
		s := e.Stats()
		lost = s.Recoveries+s.Timeouts > s.Undos
	})
	return lost
}

// WithEndpoint runs f on the connection under the session, and reports whether it runs on a stack.
func (c *Conn) WithEndpoint(f func(*host.Endpoint)) bool {
	conn, err := c.StackConn()
	if err != nil {
		return false
	}
	conn.WithEndpoint(func(_ *host.Host, e *host.Endpoint) { f(e) })
	return true
}
