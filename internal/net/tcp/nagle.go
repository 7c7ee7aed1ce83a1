package tcp

// spareShortSegments is how many short segments may be in flight beyond twice the
// number of full ones that the data would make. No interactive use needs more.
const spareShortSegments = 64

// sendable returns how much new data the peer's window and the rules against
// small segments allow (RFC 9293 section 3.8.6.2.1). Force sets those rules aside.
func (c *Conn) sendable(force bool) int {
	unsent := int(c.sndEnd - c.sndNxt)
	n := min(unsent, int(c.sndEdge-c.sndNxt))
	if n <= 0 || c.scoreboardFull() {
		return 0
	}
	if c.corked && !force && n == unsent && c.sndFin == noOffset && !c.writerHasMore() {
		whole := corkBurst - corkBurst%c.path.mss
		return n - n%max(whole, c.path.mss)
	}
	if force {
		return n
	}
	if n == unsent && c.mayBeShort() {
		return n
	}
	// A peer whose window never holds a full segment is sent half of that window or more.
	if n < unsent && n < c.path.mss && 2*n >= c.maxSndWnd {
		return n
	}
	return wholeSegments(n, c.path.mss)
}

// mayBeShort reports whether the last of the data may go in a short segment.
func (c *Conn) mayBeShort() bool {
	switch {
	case c.outstanding() == 0, c.sndFin != noOffset:
		return true
	case c.writerHasMore():
		return false
	}
	// Very many tiny segments would cost more to track than they hold.
	crowded := c.board.segments.Len() > spareShortSegments+2*c.outstanding()/c.path.mss
	// Nagle's rule in Minshall's form: one short segment in flight at a time.
	return c.shortEnd <= c.sndUna || !c.nagle && !crowded
}
