package cc

import (
	"slices"
	"time"
)

// ackTrain finds the best rate at which ACKs came over a part of a round
// trip. In a start the rate doubles each round, so a sample over a whole one lags.
type ackTrain struct {
	since time.Duration
	bytes float64
	best  Rate
}

func (t *ackTrain) onAck(a Ack) {
	if t.bytes += float64(a.Bytes); a.NewRound && a.Now-t.since > a.SRTT/2 {
		t.since, t.bytes = a.Now, 0 // the train begins after a pause
	} else if elapsed := a.Now - t.since; elapsed > min(a.SRTT/4, 40*time.Millisecond) {
		t.best, t.since, t.bytes = max(t.best, Per(t.bytes, elapsed)), a.Now, 0
	}
}

// maxAllowance bounds the queue that noise can excuse.
const maxAllowance = 15 * time.Millisecond

// jitter is how much delay vegas-x puts down to noise. On a path whose delay
// varies, even the fastest packet of a busy round is well above BaseRTT.
type jitter struct {
	allowance time.Duration
	// spreads holds the last rounds' ranges of RTT. A change of window widens only one or two.
	spreads [4]time.Duration
}

// onRound takes a round's range of RTT, and the time between its segments.
func (j *jitter) onRound(spread, gap time.Duration) {
	copy(j.spreads[1:], j.spreads[:])
	j.spreads[0] = spread
	// Our own bursts account for about a millisecond and two segments.
	own := time.Millisecond + 2*gap
	switch lasting := slices.Min(j.spreads[:]); {
	case lasting > own*3/2:
		j.allowance = max(j.allowance, min(lasting*3/2, maxAllowance))
	case lasting < own:
		j.allowance -= j.allowance / 8
	}
}
