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

const (
	// maxAllowance bounds the queue that noise can excuse.
	maxAllowance = 15 * time.Millisecond
	// sharpness is how close two RTTs are that count as the same.
	sharpness = 400 * time.Microsecond
	// quietTime is how long a firm floor is remembered.
	quietTime = 20 * time.Second
)

// jitter is how much delay vegas-x puts down to noise. On a path whose delay
// varies, even the fastest packet of a busy round is well above BaseRTT.
type jitter struct {
	allowance time.Duration
	// spreads holds the last rounds' ranges of RTT. A change of window widens only one or two.
	spreads [4]time.Duration
	// run counts samples in a row at BaseRTT, from runAt on.
	run               int
	runAt, quietUntil time.Duration
}

// onSample looks for a firm floor under the RTT. A path that has one is not
// noisy, and whatever spreads its RTT is other traffic.
func (j *jitter) onSample(now, aboveBase time.Duration) {
	if j.run++; aboveBase > sharpness {
		j.run = 0
	} else if j.run == 1 {
		j.runAt = now
	} else if j.run >= 4 && now-j.runAt > 2*time.Millisecond { // ACKs of one burst come at once
		j.allowance, j.quietUntil = 0, now+quietTime
	}
}

// onRound takes a round's range of RTT, and the time between its segments.
func (j *jitter) onRound(now, spread, gap time.Duration) {
	copy(j.spreads[1:], j.spreads[:])
	j.spreads[0] = spread
	// Our own bursts account for about a millisecond and two segments.
	own := time.Millisecond + 2*gap
	switch lasting := slices.Min(j.spreads[:]); {
	case now < j.quietUntil:
	case lasting > own*3/2:
		j.allowance = max(j.allowance, min(lasting*3/2, maxAllowance))
	case lasting < own:
		j.allowance -= j.allowance / 8
	}
}
