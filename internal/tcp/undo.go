package tcp

// maxUndoSpans limits the separate retransmissions that one undo can vouch for.
const maxUndoSpans = 256

// undo gathers evidence that the latest response to loss was needless.
type undo struct {
	armed bool
	// The state before the response.
	end      offset
	answered serial
	// resent is what has been retransmitted since, and unconfirmed how many of
	// those bytes no D-SACK has reported.
	resent      spanSet
	unconfirmed int
	// first is where the first retransmission starts, and stamp its timestamp.
	first offset
	stamp uint32
}

func (c *Conn) armUndo() {
	r := &c.recovery
	if r.undo == nil {
		r.undo = new(undo)
	}
	*r.undo = undo{armed: c.env.Profile.Undo, end: r.end, answered: r.answered, resent: r.undo.resent[:0]}
}

func (u *undo) disarm() {
	if u != nil {
		u.armed = false
	}
}

func (u *undo) onResend(s span, stamp uint32) {
	if u == nil {
		return
	}
	if u.armed = u.armed && len(u.resent) < maxUndoSpans; !u.armed {
		return
	}
	if len(u.resent) == 0 {
		u.first, u.stamp = s.start, stamp
	}
	u.resent.add(s)
	u.unconfirmed += s.size()
}

func (c *Conn) wasSpurious(seg *Incoming, a *ack) bool {
	u := c.recovery.undo
	if u == nil || !u.armed {
		return false
	}
	// Eifel (RFC 3522): the hole was filled by a copy older than the retransmission.
	if a.advance > 0 && a.acked-offset(a.advance) == u.first && c.useTimestamps && seg.HasTimestamps &&
		int32(seg.TSEcr-u.stamp) < 0 {
		return true
	}
	// RFC 3708: every retransmission turned out to be a duplicate.
	u.unconfirmed -= u.resent.overlap(a.duplicate).size()
	return u.unconfirmed <= 0 && c.board.lostBytes == 0
}

func (c *Conn) undoResponse(a *ack) {
	r := &c.recovery
	c.counts.Undos++
	r.undo.disarm()
	r.end, r.answered, r.timedOut = min(r.undo.end, c.sndNxt), r.undo.answered, false
	c.endRecovery()
	c.board.forgive()
	c.detector.reset()
	c.control.OnUndo(c.flow(a.now))
}
