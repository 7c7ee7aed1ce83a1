package tcp

import (
	"syscall"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// challengeInterval limits answers to segments that we reject. The limit is
// per connection, because a shared one leaks sequence numbers (CVE-2016-5696).
const challengeInterval = 500 * time.Millisecond

// Input processes a segment (RFC 9293 section 3.10.7). Replies wait for Flush,
// so that one ACK can serve a whole batch.
func (c *Conn) Input(now clock.Instant, seg *Incoming) {
	if !c.predicts(now, seg) {
		c.inputAny(now, seg)
		return
	}
	// What is left of inputAny for such a segment.
	start := c.rcv.next
	c.timers.heard(now)
	if seg.HasTimestamps && start <= c.rcv.lastAck {
		c.stamps.note(now, seg.TSVal, len(c.rcv.gaps) == 0)
	}
	if c.useECN {
		c.noteECN(seg, start+offset(len(seg.Payload)))
	}
	c.processAck(now, seg, start, unwrap(seg.Ack, c.iss, c.sndUna))
	if len(seg.Payload) > 0 {
		c.rcv.arrivedAt = seg.Arrived
		c.receiveInOrder(now, seg, seg.Payload, false)
	}
}

// predicts is Jacobson's header prediction. It reports whether seg is the next in order on an open
// connection, fits the window, acknowledges nothing strange, and has no flag or option to act on.
func (c *Conn) predicts(now clock.Instant, seg *Incoming) bool {
	r := &c.rcv
	const control = wire.SYN | wire.FIN | wire.RST | wire.ACK
	if c.state != Established || seg.Flags&control != wire.ACK || seg.Move.Step != wire.NoMove {
		return false
	}
	if seg.Seq != c.irs+wire.Seq(r.next) || r.next+offset(len(seg.Payload)) > r.edge || r.fin != noOffset {
		return false
	}
	acked := unwrap(seg.Ack, c.iss, c.sndUna)
	if acked < c.sndUna || acked > c.sndMax {
		return false
	}
	return r.ack != ackBeforeNextSegment && !c.orphan && !c.heartbeat.probing && !c.failsPAWS(now, &seg.TCP)
}

// inputAny is Input without the short cut.
func (c *Conn) inputAny(now clock.Instant, seg *Incoming) {
	switch c.state {
	case Closed:
		return
	case SynSent:
		c.inSynSent(now, seg)
		return
	case SynReceived:
		if !c.inSynReceived(now, seg) {
			return
		}
	}
	if seg.Move.Step == wire.MoveChallenge && c.move.role == MoveClient {
		c.onChallenge(now, seg)
		return
	}
	if c.rcv.ack == ackBeforeNextSegment {
		c.sendAck(now)
	}
	start := unwrap(seg.Seq, c.irs, c.rcv.next)
	if !c.admit(now, seg, start) {
		return
	}
	acked := unwrap(seg.Ack, c.iss, c.sndUna)
	if acked > c.sndMax || acked < max(c.sndUna-offset(c.maxSndWnd), firstByte) {
		c.challenge(now) // RFC 5961 section 5
		return
	}
	c.timers.heard(now)
	if !c.move.agreed {
		c.heartbeat.probing = false // a peer that cannot move sends no confirmation
	}
	if seg.HasTimestamps && start <= c.rcv.lastAck {
		inOrder := start == c.rcv.next && len(c.rcv.gaps) == 0
		c.stamps.note(now, seg.TSVal, inOrder)
	}
	if c.useECN {
		c.noteECN(seg, start+offset(seg.SeqLen()))
	}
	if c.state != TimeWait {
		c.processAck(now, seg, start, acked)
	}
	if c.state != Closed && seg.SeqLen() > 0 {
		c.receive(now, seg, start)
	}
	if seg.Move.Step != wire.NoMove {
		c.onMoveOption(now, &seg.Move)
	}
}

// admit checks the sequence number, RST and SYN (RFC 9293 section 3.10.7.4), and
// reports whether the segment is to be processed further.
func (c *Conn) admit(now clock.Instant, seg *Incoming, start offset) bool {
	r := &c.rcv
	end := start + offset(seg.SeqLen())
	switch {
	case seg.Flags.Has(wire.RST):
		c.onReset(now, start)
	case seg.Flags.Has(wire.SYN):
		c.noteRepeatedSynAck(seg)
		c.challenge(now) // RFC 5961 section 4
	case end < r.next || start > r.rightEdge() || c.failsPAWS(now, &seg.TCP):
		switch {
		case end == start:
			c.challenge(now)
		case end <= r.next:
			c.noteDuplicate(span{start, end})
		default:
			r.requestAck() // an ACK provokes no data, so this cannot become a storm
		}
	default:
		return seg.Flags.Has(wire.ACK)
	}
	return false
}

// onReset is RFC 5961 section 3: only an exact hit ends the connection.
func (c *Conn) onReset(now clock.Instant, at offset) {
	r := &c.rcv
	switch {
	case c.state == TimeWait: // RFC 1337
	case at == r.next, r.finished() && at == r.fin: // some peers do not count their FIN
		if c.move.claiming {
			c.heartbeat.news = PeerForgot
		}
		c.finish(syscall.ECONNRESET)
	case at > r.next && at <= r.rightEdge() && now >= c.timers.nextResetChallenge:
		// A true peer answers our ACK with an exact RST. Resets have their own rate
		// limit, so that a recent challenge of another kind cannot hide one.
		c.timers.nextResetChallenge = now.Add(challengeInterval)
		r.requestAck()
	}
}

// challenge answers a suspect segment with an ACK, which tells a true peer where we stand.
func (c *Conn) challenge(now clock.Instant) {
	if now >= c.timers.nextChallenge {
		c.timers.nextChallenge = now.Add(challengeInterval)
		c.rcv.requestAck()
	}
}
