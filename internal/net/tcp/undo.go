package tcp

// maxUndoSpans bounds the memory of an undo. A recovery with more separate
// retransmissions than this is unlikely to be needless, and is never undone.
const maxUndoSpans = 256

// undo gathers evidence that the latest response to loss was needless.
type undo struct {
	// armed says that the response may still be taken back.
	armed bool
	// These are the recovery's values from before the response.
	point         offset
	lastBeforeCut serial
	// resent is what has been retransmitted since, and confirmed the part of it
	// that D-SACKs have reported. unconfirmed counts the other bytes. Data that was
	// resent twice counts twice, and so rules out an undo (RFC 3708 section 3).
	resent, confirmed spanSet
	unconfirmed       int
	// first is where the first retransmission starts, and retransmitTS is its
	// timestamp (RFC 3522 section 3.2).
	first        offset
	retransmitTS uint32
}

// armUndo starts to gather evidence on the response that is about to begin.
func (c *Conn) armUndo() {
	r := &c.recovery
	if r.undo == nil {
		r.undo = new(undo)
	}
	*r.undo = undo{
		armed:         c.env.Profile.Undo,
		point:         r.point,
		lastBeforeCut: r.lastBeforeCut,
		resent:        r.undo.resent[:0],
		confirmed:     r.undo.confirmed[:0],
	}
}

func (u *undo) disarm() {
	if u != nil {
		u.armed = false
	}
}

func (u *undo) onResend(s span, stamp uint32) {
	if u == nil || !u.armed {
		return
	}
	if len(u.resent) >= maxUndoSpans {
		u.armed = false
		return
	}
	if len(u.resent) == 0 {
		u.first = s.start
		u.retransmitTS = stamp
	}
	u.resent.add(s)
	u.unconfirmed += s.size()
}

// wasSpurious takes the evidence in a, and reports whether the response that is armed for an undo was needless.
func (c *Conn) wasSpurious(a *ack) bool {
	u := c.recovery.undo
	if u.originalsArrived(a, c.recovery.phase) {
		return true
	}
	// Without timestamps, a timeout was needless if an original is acknowledged after it
	// (RFC 5682 section 3). Had that arrived before the timeout, a SACK would have said so.
	if c.recovery.phase == phaseRTORecovery && c.useSACK && !a.hasEcho && a.originalArrived {
		return true
	}
	// RFC 3708: every retransmission turned out to be a duplicate.
	u.confirm(a.dsack)
	return u.unconfirmed <= 0 && c.board.lostBytes == 0
}

func (u *undo) isArmed() bool { return u != nil && u.armed }

// originalsArrived is Eifel (RFC 3522): the holes were filled by copies older
// than any retransmission.
func (u *undo) originalsArrived(a *ack, p phase) bool {
	if len(u.resent) == 0 || a.advance == 0 || !a.hasEcho || !earlier(a.echoed, u.retransmitTS) {
		return false
	}
	if p == phaseRTORecovery {
		return a.acked > u.first // the others were resent only because of the timeout
	}
	// Each hole had evidence of its own, and one real loss justifies the cut.
	return a.acked >= u.resent[len(u.resent)-1].end
}

// confirm counts a D-SACK block, but only once, since the network can duplicate ACKs too.
func (u *undo) confirm(duplicate span) {
	s := u.resent.overlap(duplicate)
	if s.size() <= 0 || len(u.confirmed) >= maxUndoSpans {
		return
	}
	u.unconfirmed -= s.size() - u.confirmed.count(s)
	u.confirmed.add(s)
}

// undoResponse restores the state from before the response, and has the controller do the same.
func (c *Conn) undoResponse(a *ack) {
	r := &c.recovery
	c.counts.Undos++
	r.undo.disarm()
	r.point = min(r.undo.point, c.sndNxt)
	r.lastBeforeCut = r.undo.lastBeforeCut
	r.timedOut = false
	c.endRecovery()
	c.board.unmarkLost()
	if a.latest != nil && a.latest.is(ambiguous) {
		a.latest = nil // it was the original that arrived
	}
	c.detector.reset(&c.board)
	c.control.OnUndo(c.flow(a.now))
}
