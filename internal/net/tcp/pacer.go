package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// burstTime is how much sending time goes out at once. More would let
	// offload build a queue of its own, and spoil the delay signal.
	burstTime = time.Millisecond
	// maxLateness is how much time a sender that ran late may make up for at
	// once. On a busy host the scheduler keeps it waiting for a few time slices.
	maxLateness = 20 * time.Millisecond
	// minBucketSegments lets even a slow sender send a pair, which is acknowledged without delay.
	minBucketSegments = 2
	// These bounds keep a faulty controller from stalling the sender or overflowing the
	// arithmetic: a segment every four seconds, and a terabyte a second.
	maxSecondsPerSegment = 4
	maxPacingRate        = 1e12
)

// pacer is a token bucket that releases whole bursts, so that the timer fires
// about once per burstTime and not once per packet.
type pacer struct {
	tokens   float64
	filledAt clock.Instant
	// short asks for the bursts of an L4S sender.
	short bool
	// burstsAfterIdle turns on unpaced, the bytes that may still pass without tokens.
	burstsAfterIdle bool
	unpaced         int32
}

// BurstAfterIdle lets an initial window leave unpaced whenever data is written while none is on
// its way, as QUIC may (RFC 9002 section 7.7). A short answer is then not spread over a round trip.
func (c *Conn) BurstAfterIdle() { c.pacer.burstsAfterIdle = true }

// charge accounts for bytes that were sent.
func (p *pacer) charge(bytes int) {
	if bytes <= int(p.unpaced) {
		p.unpaced -= int32(bytes)
		return
	}
	p.unpaced = 0
	p.tokens -= float64(bytes)
}

func (p *pacer) burstTime() time.Duration {
	if p.short {
		return l4sBurstTime
	}
	return burstTime
}

// allow returns how many of want bytes may go now, which is at least unit. If
// none may, it returns when to ask again. due is when it was last told to.
func (p *pacer) allow(now, due clock.Instant, rate cc.Rate, tick time.Duration, want, unit int) (int, clock.Instant) {
	if unit <= int(p.unpaced) {
		return min(want, int(p.unpaced)), clock.Never
	}
	burst := rate.Bytes(p.burstTime())
	depth := max(burst, minBucketSegments*float64(unit))
	if now > due {
		depth += rate.Bytes(min(now.Sub(due), max(maxLateness, tick)))
	}
	if now > p.filledAt {
		// Refill only when time has moved, so that the extra depth for lateness
		// lasts through all the bursts of one Flush.
		p.tokens = min(p.tokens+rate.Bytes(now.Sub(p.filledAt)), depth)
		p.filledAt = now
	}
	p.tokens = max(p.tokens, -depth)
	need := max(float64(unit), min(float64(want), burst, maxBurst))
	if p.tokens >= need {
		return int(min(float64(want), p.tokens)), clock.Never
	}
	wait := min((need-p.tokens)/float64(rate), maxRTT.Seconds())
	// The extra nanosecond rounds up, so that the tokens are there when the timer fires.
	return 0, now.Add(time.Duration(wait*float64(time.Second)) + time.Nanosecond)
}

// noteLateAck lets the pacer make up for the time that an ACK waited for us.
// The data that it frees was due when it arrived.
func (c *Conn) noteLateAck(now, arrived clock.Instant) {
	if arrived < now && c.sndNxt < c.sndEnd {
		c.timers.pace = min(c.timers.pace, arrived)
	}
}

// pacingRate is zero if the connection is not paced.
func (c *Conn) pacingRate() cc.Rate {
	if !c.env.Profile.Pacing {
		return 0
	}
	rate := c.control.PacingRate()
	if !(rate > 0) { // this also catches NaN
		return 0
	}
	minRate := cc.Rate(c.path.mss) / maxSecondsPerSegment
	return min(max(rate, minRate), maxPacingRate)
}
