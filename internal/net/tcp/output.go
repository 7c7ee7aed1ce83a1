package tcp

import (
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// maxHeaders is more than the largest IP and TCP headers with all their options.
	maxHeaders = 135
	// maxBurst is the most payload behind one header. With the headers it fits an IP length field.
	maxBurst = wire.MaxPacket - maxHeaders
	// corkBurst is what a corked connection waits for: as much as fits one
	// offloaded UDP send, with a header for each segment.
	corkBurst = 62_500
	// maxFlush is how much one connection sends before others, and its own
	// incoming ACKs, get a turn.
	maxFlush = 16 * maxBurst
)

// Flush sends whatever the connection may send now.
func (c *Conn) Flush(now clock.Instant) {
	switch {
	case c.state == Closed:
		return
	case c.state < Established:
		if c.handshake.due {
			c.sendSyn(now)
		}
		return
	}
	if c.accurate.reflectionDue {
		c.reflectSynAck(now)
	}
	r := &c.rcv
	if r.ack != ackNotDue && (len(r.gaps) > 0 || r.duplicate.size() > 0) {
		c.sendAck(now) // SACK blocks and duplicate ACKs cannot ride on data
	}
	if c.move.confirmDue {
		c.sendConfirm(now)
	}
	if c.heartbeatAt() <= now {
		c.sendHeartbeat(now)
	}
	if c.state != TimeWait {
		if c.hasNothingToDeliver() {
			c.rest()
		} else {
			c.sendData(now)
		}
		c.wakeWriter()
	}
	c.accountForTables()
	if r.ack != ackNotDue {
		c.sendAck(now)
	}
}

// hasNothingToDeliver reports whether all that was written is acknowledged, as at an end that only receives.
func (c *Conn) hasNothingToDeliver() bool { return c.sndUna == c.sndEnd && c.sndFin == noOffset }

// rest is what sendData comes to then.
func (c *Conn) rest() {
	c.timers.pace = clock.Never
	c.timers.persist = clock.Never
	c.recovery.resendNow = false
	c.board.toResend = c.board.toResend[:0]
	if c.control.Window() > 0 {
		c.delivery.markAppLimited(0)
	}
}

// sendData sends lost data, then new data, as far as both windows and the pacer allow.
func (c *Conn) sendData(now clock.Instant) {
	due := c.timers.pace
	c.timers.pace = clock.Never
	for total := 0; total < maxFlush; {
		id, resend := c.board.nextLost()
		urgent := c.recovery.resendNow
		c.recovery.resendNow = false
		if resend && urgent {
			total += c.resend(now, id, 0)
			continue
		}
		// want is all that is ready to go, and unit the least that is worth sending.
		var want, unit int
		if resend {
			want = c.board.lostBytes
			unit = int(c.board.at(id).size)
		} else {
			want = c.sendable(false)
			if want <= 0 {
				c.nothingToSend(now)
				return
			}
			if now < c.ecn.pausedUntil {
				c.timers.pace = c.ecn.pausedUntil
				return
			}
			c.validateWindow(now)
			unit = min(want, c.path.mss)
		}
		n := c.permit(now, due, want, unit)
		switch {
		case n == 0:
			return
		case resend:
			total += c.resend(now, id, n)
		default:
			if n < want {
				n = wholeSegments(n, c.path.mss)
			}
			total += c.sendNew(now, n)
		}
	}
	c.timers.pace = now // there is more to send, once the others have had their turn
}

// permit returns how many of want bytes the congestion window and the pacer
// let out as one burst: none, or at least unit.
func (c *Conn) permit(now, due clock.Instant, want, unit int) int {
	pipe := c.pipe()
	var room int
	if c.recovery.isUncapped() {
		room = c.control.Window() - pipe
	} else {
		room = c.congestionWindow() - pipe
	}
	if room < unit && pipe > 0 {
		c.usage.limited[thisRound] = true
		return 0
	}
	n := max(min(want, room, maxBurst), unit)
	if rate := c.pacingRate(); rate > 0 {
		n, c.timers.pace = c.pacer.allow(now, due, rate, c.env.Tick, n, unit)
	}
	return n
}

// nothingToSend handles a sender that the application or the peer's window holds back.
func (c *Conn) nothingToSend(now clock.Instant) {
	if c.sndNxt == c.sndFin && c.sndNxt < c.sndEdge {
		c.sendNew(now, 0)
	}
	if int(c.sndEnd-c.sndNxt) < c.path.mss && c.pipe() < c.control.Window() {
		c.delivery.markAppLimited(c.pipe())
	}
	blocked := c.outstanding() == 0 && (c.sndNxt < c.sndEnd || c.sndNxt == c.sndFin)
	switch {
	case !blocked:
		c.timers.persist = clock.Never
	case c.timers.persist == clock.Never:
		c.timers.persist = now.Add(c.backedOff(0))
		c.timers.persists = 0
		c.timers.progressAt = now
	}
}

// sendNew sends n bytes from SND.NXT, with the FIN if it follows them. If an
// MTU probe is due, it sends that instead. It returns the bytes sent.
func (c *Conn) sendNew(now clock.Instant, n int) int {
	size := c.path.mss
	flags := marks(0)
	if probe := c.nextProbe(now); probe > 0 {
		n = probe
		size = probe
		flags = mtuProbe
	}
	burst := span{c.sndNxt, c.sndNxt + offset(n)}
	dataEnd := burst.end
	if burst.end == c.sndFin && burst.end < c.sndEdge {
		burst.end++
		c.onFinSent()
	}
	if c.outstanding() == 0 {
		c.delivery.deliveredAt = now
		c.delivery.flightStart = now
		c.timers.progressAt = now
		c.timers.persist = clock.Never
		c.startRetransmitTimer(now)
	}
	for at := burst.start; at < burst.end; {
		s := c.board.segments.Add()
		s.start = at
		s.size = int32(size)
		s.marks = flags
		if s.end() >= dataEnd {
			s.size = int32(burst.end - at)
		}
		if at < c.sndMax {
			s.marks |= ambiguous
		}
		c.stamp(now, s)
		at = s.end()
	}
	if wholeSegments(n, size) != n {
		c.shortEnd = dataEnd
	}
	c.transmit(now, burst, size)
	c.sndNxt = burst.end
	c.sndMax = max(c.sndMax, burst.end)
	c.noteSent(now, burst.size(), false)
	c.armTailProbe(now)
	return n
}

// resend sends segment id again, with the lost ones that follow it up to limit
// bytes in all. It returns the bytes sent.
func (c *Conn) resend(now clock.Instant, id segmentID, limit int) int {
	b := &c.board
	if id == b.head {
		c.restartRetransmitTimer(now)
	}
	burst := span{b.at(id).start, b.at(id).start}
	for {
		s := b.at(id)
		b.clearLost(s)
		s.marks |= resent | ambiguous
		c.stamp(now, s)
		c.detector.onResend(id, s.serial)
		burst.end = s.end()
		id++
		if id == b.tail() || !b.at(id).is(lost) {
			break
		}
		// Short segments share a packet. Others join only where a cut on the wire
		// falls between them, so that each is still SACKed or lost as a whole.
		joined := burst.size() + int(b.at(id).size)
		if joined > c.path.mss && (joined > limit || burst.size()%c.path.mss != 0) {
			break
		}
	}
	c.recovery.undo.onResend(burst, Timestamp(now))
	c.transmit(now, burst, c.path.mss)
	c.noteSent(now, burst.size(), true)
	return burst.size()
}
