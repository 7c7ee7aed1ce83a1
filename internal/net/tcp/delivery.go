package tcp

import (
	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// snapshot is the progress of delivery when a segment was sent.
type snapshot struct {
	delivered   int64
	deliveredAt clock.Instant
	// flightStart is when the latest delivered segment had been sent.
	flightStart clock.Instant
}

// delivery samples the delivery rate (draft-cheng-iccrg-delivery-rate-estimation)
// and counts round trips.
type delivery struct {
	snapshot
	// limitedUntil is the count of delivered bytes up to which samples show the
	// application's pace, or zero.
	limitedUntil int64
	// nextRound is the count of delivered bytes at which the current round trip began.
	nextRound int64
	rate      cc.Rate
	// lost counts the bytes given up on. It wraps around, since only differences matter.
	lost uint32
}

// flightOf describes the time since s was sent.
func (d *delivery) flightOf(s *segment) cc.Flight {
	return cc.Flight{InFlight: int(s.inFlight), Delivered: int(d.delivered - s.delivered), Lost: int(d.lost - s.lostBefore)}
}

// noteLost counts s, and lists it for the controller's next loss or timeout event.
func (c *Conn) noteLost(s *segment) {
	c.delivery.lost += uint32(s.size)
	c.env.lost = append(c.env.lost, cc.LostSegment{
		Offset: int64(s.start), Bytes: int(s.size), Flight: c.delivery.flightOf(s), AppLimited: s.is(appLimited),
	})
}

// markAppLimited notes that the sender has run out of data with pipe bytes in flight.
func (d *delivery) markAppLimited(pipe int) {
	d.limitedUntil = max(d.delivered+int64(pipe), 1) // zero would mean "not limited"
}

// count adds the bytes that the ACK a shows to have arrived.
func (d *delivery) count(a *ack) {
	if a.delivered == 0 && a.latest == nil {
		return
	}
	d.delivered += int64(a.delivered)
	d.deliveredAt = a.now
	if d.delivered > d.limitedUntil {
		d.limitedUntil = 0
	}
}

// sample measures the flight of the latest segment that a covers.
func (d *delivery) sample(a *ack, event *cc.Ack) {
	s := a.latest
	d.flightStart = s.sentAt
	event.NewRound = s.delivered >= d.nextRound
	if event.NewRound {
		d.nextRound = d.delivered
	}
	// The longer interval keeps a burst of ACKs from passing for a fast path.
	interval := max(s.sentAt.Sub(s.flightStart), a.now.Sub(s.deliveredAt))
	if interval >= a.minRTT {
		event.DeliveryRate = cc.Per(float64(d.delivered-s.delivered), interval)
		d.rate = event.DeliveryRate
	}
	event.AppLimited = s.is(appLimited)
	event.Flight = d.flightOf(s)
}

// noteSent does the bookkeeping for bytes that have just joined the flight.
func (c *Conn) noteSent(now clock.Instant, bytes int, retransmission bool) {
	u := &c.usage
	sent := cc.Sent{Bytes: bytes, Retransmission: retransmission, AppLimited: c.delivery.limitedUntil != 0}
	c.describe(&sent.Flow, now)
	u.peak[thisRound] = max(u.peak[thisRound], sent.InFlight)
	u.sentAt = now
	if 2*sent.InFlight >= c.control.Window() { // using half of the window validates it (RFC 7661 section 4.3)
		u.validatedAt = now
	}
	c.recovery.prr.out += bytes
	c.pacer.charge(bytes)
	c.control.OnSent(sent)
}

// stamp records a transmission of s.
func (c *Conn) stamp(now clock.Instant, s *segment) {
	c.board.serial++
	s.serial = c.board.serial
	s.sentAt = now
	s.snapshot = c.delivery.snapshot
	s.inFlight = int32(c.pipe() + int(max(s.end()-c.sndNxt, 0))) // new data is not yet in the pipe
	s.lostBefore = c.delivery.lost
	s.marks &^= appLimited
	if c.delivery.limitedUntil != 0 {
		s.marks |= appLimited
	}
}
