package tcp

import "time"

// stateless completes the detectors that keep no records of their own.
type stateless struct{}

func (stateless) onResend(segmentID, serial) {}
func (stateless) reset(*scoreboard)          {}

// mayFastRetransmit is false for the duplicate ACKs that needless
// retransmissions after a timeout provoke (RFC 6582 section 4).
func (c *Conn) mayFastRetransmit() bool {
	r := &c.recovery
	return c.outstanding() > 0 && (!r.timedOut || c.sndUna > r.point)
}

// thirdDuplicate reports whether a calls for a fast retransmit (RFC 5681 section 3.2).
func (c *Conn) thirdDuplicate(a *ack) bool {
	return a.isDuplicate && c.recovery.duplicates == dupThresh && c.recovery.phase != phaseFastRecovery && c.mayFastRetransmit()
}

// resendHead retransmits the first unacknowledged segment at once.
func (c *Conn) resendHead(a *ack) {
	c.lose(c.board.head, a)
	c.recovery.resendNow = true
}

// tahoe treats three duplicate ACKs as it does a timeout.
type tahoe struct{ stateless }

func (*tahoe) onAck(c *Conn, a *ack) {
	if !c.thirdDuplicate(a) {
		return
	}
	c.resendHead(a)
	if a.loss.bytes > 0 {
		c.respond(a)
		c.startOver(a.now)
	}
}

// reno is RFC 5681 section 3.2. It cuts once for each loss that it repairs.
type reno struct{ stateless }

func (*reno) onAck(c *Conn, a *ack) {
	if a.advance > 0 && c.recovery.phase == phaseFastRecovery {
		c.endRecovery()
	}
	if c.thirdDuplicate(a) {
		c.resendHead(a)
		a.loss.newEvent = true
	}
}

// newReno is RFC 6582: an ACK for part of the window shows the next loss.
type newReno struct{ stateless }

func (*newReno) onAck(c *Conn, a *ack) {
	partial := a.advance > 0 && c.recovery.phase == phaseFastRecovery
	if partial || c.thirdDuplicate(a) {
		c.resendHead(a)
	}
	if partial {
		c.recovery.partialAcks++
	}
}

const (
	// vegasRttvarWeight makes Vegas's fine timeout SRTT + 2 RTTVAR, earlier than the ordinary one.
	vegasRttvarWeight = 2
	// vegasBackoffDivisor lengthens that timeout by an eighth after each early retransmission.
	vegasBackoffDivisor = 8
	// vegasChecks is how many new ACKs after a retransmission are checked: the
	// paper's "first or second one".
	vegasChecks = 2
)

// vegasDetector is section III-A of Brakmo and Peterson. Some ACKs are taken as
// a hint to check the oldest segment against a fine-grained timeout.
type vegasDetector struct {
	stateless
	rtt     smoother
	timeout time.Duration
	// checks is how many more new ACKs are to be such hints.
	checks int
}

func (v *vegasDetector) onAck(c *Conn, a *ack) {
	if a.rtt > 0 {
		v.rtt.add(a.rtt)
		v.timeout = v.rtt.srtt + max(vegasRttvarWeight*v.rtt.rttvar, c.env.clockError())
	}
	if a.advance > 0 && c.recovery.phase == phaseFastRecovery {
		c.endRecovery()
	}
	if !c.mayFastRetransmit() {
		v.checks = 0
		return
	}
	head := c.board.at(c.board.head)
	overdue := v.timeout > 0 && a.now.Sub(head.sentAt) > v.timeout && !head.is(lost)
	switch {
	case a.advance > 0 && v.checks > 0:
		v.checks--
		if !overdue {
			v.checks = 0
			return
		}
		c.resendHead(a)
		a.loss.newEvent = false // it was lost along with the one just repaired
	case a.isDuplicate && overdue, c.thirdDuplicate(a) && !head.is(resent):
		if head.is(resent) {
			v.timeout = min(2*v.timeout, maxRTT)
		} else {
			v.timeout += v.timeout / vegasBackoffDivisor
		}
		v.checks = vegasChecks
		c.resendHead(a)
	}
}

// sackCounter is RFC 6675: a segment is lost once three above it are SACKed.
type sackCounter struct {
	stateless
	next segmentID // all before it have been judged
}

func (s *sackCounter) reset(*scoreboard) { s.next = 0 }

func (s *sackCounter) onAck(c *Conn, a *ack) {
	b := &c.board
	for s.next = max(s.next, b.head); s.next < b.highestSacked[dupThresh-1]; s.next++ {
		if !b.at(s.next).is(resent) {
			c.lose(s.next, a)
		}
	}
}
