package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	initialRTO = time.Second
	// rtoMargin is the least that the timeout exceeds the RTT by, because a
	// receiver may delay its ACK so long (Aron and Druschel section 4.1).
	rtoMargin = 200 * time.Millisecond
	// maxRTT bounds a sample, so that no arithmetic on it can overflow.
	maxRTT = 2 * time.Minute
)

// smoother is RFC 6298's pair of averages.
type smoother struct{ smoothed, deviation time.Duration }

func (s *smoother) add(rtt time.Duration) {
	if s.smoothed == 0 {
		s.smoothed, s.deviation = rtt, rtt/2
		return
	}
	s.deviation += ((s.smoothed - rtt).Abs() - s.deviation) / 4
	s.smoothed += (rtt - s.smoothed) / 8
}

// tickEstimator is BSD's, on whole ticks and with its rounding, which holds the
// timeout at three ticks or more (Aron and Druschel equation 1).
type tickEstimator struct{ sa, sd int32 }

func (e *tickEstimator) add(ticks int32) {
	if e.sa == 0 {
		e.sa, e.sd = (ticks+1)<<3, (ticks+1)<<1
		return
	}
	err := ticks - e.sa>>3
	e.sa = max(e.sa+err, 1)
	e.sd = max(e.sd+max(err, -err)-e.sd>>2, 1)
}

func (e *tickEstimator) ticks() int32 { return e.sa>>3 + e.sd }

type rttEstimator struct {
	smoother
	coarse   tickEstimator
	min, max time.Duration
	// seconds and samples give the mean.
	seconds float64
	samples int64
	backoff uint8
}

func (e *rttEstimator) mean() time.Duration {
	return time.Duration(e.seconds / float64(max(e.samples, 1)) * float64(time.Second))
}

// update feeds the timeout's estimators. BSD timed one segment per round.
func (e *rttEstimator) update(env *Env, sentAt, ackedAt clock.Instant, newRound bool) time.Duration {
	// A clock too coarse to see the RTT still must not make it zero.
	rtt := min(max(ackedAt.Sub(sentAt), env.ClockStep, time.Microsecond), maxRTT)
	e.add(rtt)
	e.backoff = 0
	if period := env.Profile.RTTClock; period > 0 && newRound {
		intoTick := ((time.Duration(sentAt)-env.Phase)%period + period) % period
		e.coarse.add(int32(min((intoTick+rtt)/period, 1<<24)))
	}
	return rtt
}

// sampleRTT takes a sample that the measurement clock made.
func (c *Conn) sampleRTT(sentAt, ackedAt clock.Instant, newRound bool) time.Duration {
	e := &c.rtt
	rtt := e.update(c.env, sentAt, ackedAt, newRound)
	if e.samples == 0 || rtt < e.min {
		e.min = rtt
	}
	e.max, e.seconds, e.samples = max(e.max, rtt), e.seconds+rtt.Seconds(), e.samples+1
	return rtt
}

// rto is the least time to wait for an acknowledgment.
func (c *Conn) rto() time.Duration { return c.backedOff(c.rtt.backoff) }

func (c *Conn) backedOff(doublings uint8) time.Duration {
	e, profile := &c.rtt, &c.env.Profile
	var rto time.Duration
	switch {
	case e.smoothed == 0 && c.state >= Established && c.handshake.sends > 1:
		rto = 3 * initialRTO // RFC 6298 section 5.7
	case e.smoothed == 0:
		rto = initialRTO
	case profile.RTTClock > 0 && e.coarse.sa > 0:
		// BSD counts ticks of a running timer, of which the first is only a part.
		ticks := time.Duration(max(e.coarse.ticks(), 2)) << min(doublings, 6)
		return max(min((ticks-1)*profile.RTTClock, profile.MaxRTO), e.smoothed, profile.MinRTO)
	default:
		rto = e.smoothed + max(4*e.deviation, c.env.ClockStep, rtoMargin)
	}
	rto = max(rto, profile.MinRTO)
	return max(rto, min(rto<<min(doublings, 12), profile.MaxRTO))
}

// eventTicks is equation 2 of Aron and Druschel: the ticks of the event timer
// that a timeout takes. One is added because the first is already under way.
func eventTicks(rto, tick time.Duration) int64 {
	return max(2, int64((rto+tick-1)/tick)+1)
}

// timeoutFrom returns the deadline of a retransmission timer started now. The
// event timer supplies the last tick, by firing only on a tick.
func (c *Conn) timeoutFrom(now clock.Instant) clock.Instant {
	tick := c.env.Tick
	return now.Add(time.Duration(eventTicks(c.rto(), tick)-1) * tick)
}
