package cc

import (
	"math"
	"time"
)

const (
	// Loss is steady if it takes steadyShare of the data, on steadyEvents
	// occasions in a row that are at most steadyGap segments apart.
	steadyShare             = 0.02
	steadyEvents, steadyGap = 8, 50
	// Above heavyShare, a quarter of a round trip is evidence enough.
	heavyShare = 1.0 / 3
	// minSpell spans enough of our bursts for the rate to be right.
	minSpell = 25 * time.Millisecond
	// No cap is more than maxCut times below the rate of the flight.
	maxCut = 16
	// A trial sends as much as would have lost so many segments. A third of them fail it.
	trialLosses = 12
	// One step of the cap's curve takes so many round trips, and so many segments.
	capRounds, capSegments = 40, 1500
	// Steps are capHaste times quicker while the cap may be a mistake: until it is
	// confirmed, and after lateSteps without loss. After capSteps it is gone.
	capHaste            = 5
	lateSteps, capSteps = 3, 8
)

// policer is vegas-x's test for a token bucket. That passes a burst at any rate
// and never shows a queue, so its loss looks random until we send less. When
// loss is steady, this paces just under what got through. If the loss then
// stops, the cap stays.
type policer struct {
	spell lossSpell
	// rate is what got through, or zero if there is no cap, and age is in steps of its curve.
	rate Rate
	age  float64
	// confirmed says that the cap before was at the same rate.
	confirmed bool
	// The trial counts from trialFrom, and ends after trialLeft more bytes.
	trialFrom time.Duration
	trialLeft float64
	// doubt is the loss that we have met below the rate, less a little for chance.
	doubt float64
	// Too much doubt lifts the cap, with no trial until restUntil. Each rest is longer.
	rest, restUntil time.Duration
}

// lossSpell runs from one loss to another. The bucket is empty at both, so what
// is delivered between them is its rate.
type lossSpell struct {
	since, last        time.Duration
	acked, lost, quiet float64
	events             int
}

// onLoss reports whether the loss has been steady.
func (s *lossSpell) onLoss(l Loss) bool {
	mss := float64(l.MSS)
	if s.events == 0 || s.quiet > steadyGap*mss && l.Now-s.last > l.SRTT/4 {
		*s = lossSpell{since: l.Now, last: l.Now, events: 1}
		return false
	}
	if s.quiet > 0 {
		s.events++
	}
	s.last, s.acked, s.lost, s.quiet = l.Now, s.acked+s.quiet, s.lost+float64(l.Bytes), 0
	enough := l.SRTT
	if s.share() > heavyShare {
		enough /= 4
	}
	// A stall in the repair of a large window also shows heavy loss, but at a rate that says nothing of the path.
	flight := float64(l.PeakFlight)
	if s.acked+s.lost < flight/2 || Per(s.acked, l.Now-s.since).Bytes(l.SRTT) < flight/maxCut {
		return false
	}
	return l.Now-s.since >= max(enough, minSpell) && s.events >= steadyEvents && s.acked >= 20*mss && s.share() >= steadyShare
}

func (s *lossSpell) share() float64 { return s.lost / (s.acked + s.lost) }

func (p *policer) caps() bool { return p != nil && p.rate > 0 }

// holds reports whether a policer has been shown.
func (p *policer) holds() bool { return p.caps() && p.trialLeft <= 0 }

// limit stays long a little under the rate, and then leaves it, in case the policer has gone.
func (p *policer) limit() Rate {
	x := p.age - 1
	return p.rate * Rate(0.98+0.03*x*x*x)
}

func (p *policer) onAck(a Ack) {
	if p == nil {
		return
	}
	bytes := float64(a.Bytes)
	p.spell.quiet += bytes
	if p.rate == 0 || a.Now < p.trialFrom {
		return
	}
	p.doubt = max(p.doubt-bytes*steadyShare/2, 0)
	step := max(capRounds*p.rate.Bytes(a.SRTT), capSegments*float64(a.MSS))
	if !p.confirmed || p.age > lateSteps {
		step /= capHaste
	}
	if p.trialLeft > 0 {
		p.trialLeft -= bytes
	} else if p.age += bytes / step; p.age > capSteps {
		*p = policer{}
	}
}

// onLoss is told the queue, as a multiple of what we aim for.
func (p *policer) onLoss(l Loss, queue float64) {
	if queue > 2 || queue > 1 && p.rate == 0 {
		*p = policer{rest: p.rest, restUntil: p.restUntil} // a buffer overflowed
		return
	}
	if l.Now < p.trialFrom || l.Now < p.restUntil {
		p.spell = lossSpell{}
		return
	}
	if p.limit() < p.rate {
		p.doubt += float64(l.Bytes)
	}
	if p.doubt > trialLosses/3*float64(l.MSS) {
		rest := min(max(2*p.rest, 8*l.SRTT), time.Minute)
		*p = policer{rest: rest, restUntil: l.Now + rest}
	} else if s := &p.spell; s.onLoss(l) {
		rate := Per(s.acked, l.Now-s.since)
		*p = policer{
			rate: rate, confirmed: math.Abs(float64(rate-p.rate)) < float64(rate)/8, rest: p.rest,
			trialFrom: l.Now + l.SRTT*3/2, trialLeft: trialLosses * float64(l.MSS) / s.share(),
		}
	}
}
