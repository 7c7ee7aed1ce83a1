package cc

import (
	"math"
	"time"
)

const (
	// The limit starts lossCut under a ceiling that loss set: enough for a policer
	// to stop dropping. Under an ECN mark it starts markCut lower, between CUBIC's 0.3 and RFC 8511's 0.15.
	lossCut = 0.04
	markCut = 0.2
	// A ceiling allows at least xMinSegments in each round trip, or in minCeilingGap if that is longer.
	minCeilingGap = 100 * time.Millisecond
	// The ceiling is gone once the limit has risen to forgetAbove times it.
	forgetAbove = 1.5

	// The limit regains the ceiling after a span of at least minSpanRounds round trips.
	minSpanRounds = 3
	// A ceiling within confirmShare of the one before confirms it, and has spanGrowth times its span.
	confirmShare = 1.0 / 6
	spanGrowth   = 9
	// That takes confirmSegments in a round trip. Heavy random loss drives a ceiling
	// down to fewer, where two would often be equal by chance.
	confirmSegments = 6
	// Spans grow to longSpan, or to longSpanRounds round trips. A slow flow may take up to
	// twice longSpan for longSpanSegments, to outweigh the loss that ends each span.
	longSpan         = time.Second
	longSpanRounds   = 6
	longSpanSegments = 1000

	// The ceiling is measured over the measureRounds that follow the loss. Data
	// sent under it is acknowledged from answerRounds after that.
	measureRounds = 0.875
	answerRounds  = 1.25
	// The trial lasts for trialShare of the span, while the limit is well under
	// the ceiling. It fails at trialRuns runs of loss, unless over maxTrialLoss is
	// lost: no working path does that by chance, so the ceiling is still too high.
	maxTrialLoss = 0.2
	trialShare   = 0.75
	trialRuns    = 3
	// A spell of exactRuns runs has measured its loss well. The trial then also
	// passes if it loses under curedShare as much, since the rest is random.
	exactRuns  = 32
	curedShare = 0.5
	// spareWindow is how much window beyond the limit's own is kept.
	spareWindow = 1.25
	// A spell is short, so only sureShare of its rate is certain.
	sureShare = 0.9
)

// ceilingState says how far a ceiling has come.
type ceilingState uint8

const (
	noCeiling ceilingState = iota
	// ceilingMeasuring finds the rate that got through, from the data that was still in flight.
	ceilingMeasuring
	// ceilingOnTrial sends just under that rate. If the loss goes on, it was random.
	ceilingOnTrial
	// ceilingRising leaves it ever faster, so that no wrong ceiling lasts.
	ceilingRising
)

// ceiling caps the rate where congestion shows as loss or marks, and not as a
// queue. Such loss looks random until we send less.
type ceiling struct {
	state ceilingState
	rate  Rate
	// The limit is cut under the rate at since, and regains it after span.
	cut         float64
	since, span time.Duration
	// previous is the last ceiling that was measured, and previousSpan its span.
	previous     Rate
	previousSpan time.Duration
	// While measuring, sure is known to have got through, and delivered is the latest rate sample.
	sure, delivered Rate
	// trial is the data sent under the ceiling, and window is ours from before it.
	trial  lossTally
	window float64
	// curedBelow is the share of loss under which the ceiling has helped, or zero if that is unknown.
	curedBelow float64
}

// limit follows a cubic curve: long under the ceiling, and then away from it.
func (c *ceiling) limit(now time.Duration) Rate {
	if c.state == noCeiling {
		return Rate(math.Inf(1))
	}
	age := float64(now-c.since) / float64(c.span)
	return c.rate * Rate(1+c.cut*(age*age*age-1))
}

// setCeiling caps the rate from now on, and ends any growth.
func (v *vegasX) setCeiling(state ceilingState, rate Rate, cut float64, span time.Duration) {
	c, rtt := &v.ceiling, max(v.path.rtt, time.Microsecond)
	c.state = state
	c.rate = max(rate, Per(v.segments(xMinSegments), max(rtt, minCeilingGap)))
	c.cut = cut
	c.since = v.flow.Now
	c.span = max(span, minSpanRounds*rtt)
	c.trial = lossTally{}
	v.loss.ignoreUntil(v.flow.Now + scale(rtt, answerRounds))
	v.stopGrowth()
}

// capAtLoss answers a suspect spell of loss. Its rate stands in for the ceiling until that is measured.
func (v *vegasX) capAtLoss() {
	c, m := &v.ceiling, &v.loss
	lasted := v.flow.Now - m.spellStart
	if c.state == ceilingOnTrial {
		c.previous = 0 // it did not stop the loss, so it confirms nothing
	}
	c.window = v.cwnd
	c.curedBelow = 0
	if m.spell.runs >= exactRuns {
		c.curedBelow = curedShare * m.spell.share()
	}
	c.sure = sureShare * Per(m.spell.acked-v.segments(maxRunSegments), lasted)
	// The trial takes as long as the spell did, so that it would meet as much loss.
	span := min(v.path.rtt+lasted, longSpan)
	v.setCeiling(ceilingMeasuring, Per(m.spell.acked, lasted), lossCut, span)
}

// OnECN needs no trial, since a mark is never random.
func (v *vegasX) OnECN(f Flow) {
	v.flow = f
	if v.state == xCompeting {
		v.contest.OnECN(f)
		return
	}
	v.setCeiling(ceilingRising, v.rate(), markCut, 0)
	v.confirmCeiling()
	v.setWindow(v.cwnd * (1 - markCut))
}

// confirmCeiling gives a ceiling that repeats the one before a longer span.
func (v *vegasX) confirmCeiling() {
	c := &v.ceiling
	if math.Abs(float64(c.rate-c.previous)) < confirmShare*float64(c.rate) {
		sendTime := inSeconds(v.segments(longSpanSegments) / float64(c.rate))
		longest := max(longSpan, longSpanRounds*v.path.rtt, min(sendTime, 2*longSpan))
		c.span = max(c.span, min(spanGrowth*c.previousSpan, longest))
	}
	c.previous = c.rate
	c.previousSpan = c.span
}

// advanceCeiling takes the ceiling through its states as time passes.
func (v *vegasX) advanceCeiling(a Ack) {
	c, rtt := &v.ceiling, v.path.rtt
	if a.DeliveryRate > 0 {
		c.delivered = a.DeliveryRate
	}
	age := a.Now - c.since
	switch {
	case c.state == ceilingMeasuring && age > scale(rtt, measureRounds):
		v.setCeiling(ceilingOnTrial, max(c.delivered, c.sure), lossCut, c.span)
		if c.rate.Bytes(max(rtt, minCeilingGap)) >= v.segments(confirmSegments) {
			v.confirmCeiling()
		}
		v.setWindow(min(c.window, v.windowFor(c.rate)))
	case c.state == ceilingOnTrial && age > scale(c.span, trialShare)+rtt:
		c.state = ceilingRising
	case c.state == ceilingRising && c.limit(a.Now) > forgetAbove*c.rate:
		c.state = noCeiling
	}
}

// ceilingFailsTrial counts a loss, and lifts the ceiling if light loss goes on under it.
func (v *vegasX) ceilingFailsTrial(l Loss) bool {
	c := &v.ceiling
	if c.state != ceilingOnTrial {
		return false
	}
	c.trial.addLoss(l.Bytes)
	if c.trial.runs < trialRuns || c.trial.share() > maxTrialLoss {
		return false
	}
	if c.curedBelow > 0 && (c.trial.runs < exactRuns || c.trial.share() < c.curedBelow) {
		return false
	}
	c.state = noCeiling
	v.loss.random = lossTally{}
	v.loss.blameChance(c.trial, v.segments(1))
	v.setWindow(max(v.cwnd, min(c.window, spareWindow*v.cwnd)))
	return true
}

// fitWindowToCeiling keeps the window from growing unused, and then bursting when the ceiling goes.
func (v *vegasX) fitWindowToCeiling() {
	limit := v.ceiling.limit(v.flow.Now)
	if limit < v.rate() {
		v.setWindow(min(v.cwnd, spareWindow*limit.Bytes(v.path.rtt)+v.segments(xMinSegments)))
	}
}
