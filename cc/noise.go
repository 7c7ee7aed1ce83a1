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
	sharpness = 200 * time.Microsecond
	// quietTime is how long a firm floor is remembered.
	quietTime = time.Minute
)

// jitter is how much delay vegas-x puts down to noise. On a path whose delay
// varies, even the fastest packet of a busy round is well above BaseRTT.
type jitter struct {
	allowance time.Duration
	// spreads holds the last rounds' ranges of RTT. A change of window widens only one or two.
	spreads [4]time.Duration
	// withheld lowers maxAllowance.
	withheld time.Duration
	// step is the mean change from one sample to the next.
	step, last   time.Duration
	loose, exact run
	quietUntil   time.Duration
}

// onSample looks for a firm floor under the RTT. A path that has one is not
// noisy, and whatever spreads its RTT is other traffic. slack is for other flows' packets.
func (j *jitter) onSample(now, aboveBase, slack time.Duration) {
	j.step, j.last = j.step+((aboveBase-j.last).Abs()-j.step)/16, aboveBase
	if j.loose.extend(now, aboveBase <= max(2*sharpness, slack), 5) || j.exact.extend(now, aboveBase.Abs() <= sharpness/2, 3) {
		j.allowance, j.quietUntil = 0, now+quietTime
	}
}

// run counts samples in a row.
type run struct {
	count int
	since time.Duration
}

// extend reports whether there have been enough. They must not all be ACKs of one burst.
func (r *run) extend(now time.Duration, fits bool, enough int) bool {
	if r.count++; !fits {
		r.count = 0
	} else if r.count == 1 {
		r.since = now
	}
	return r.count >= enough && now-r.since > 2*time.Millisecond
}

// onRound takes a round's range of RTT, and the time between its segments.
func (j *jitter) onRound(now, spread, gap time.Duration) {
	// Noise moves the RTT from one segment to the next, unless they are close. A queue moves it smoothly.
	if gap > time.Millisecond/2 && j.step < min(spread/4, gap) {
		spread = 0
	}
	copy(j.spreads[1:], j.spreads[:])
	j.spreads[0] = spread
	// Bursts, ours and those of others, account for about a millisecond and a few segments.
	own := time.Millisecond + 2*gap
	if lasting := slices.Min(j.spreads[:]); lasting > own && now >= j.quietUntil {
		j.allowance = max(j.allowance, min(2*lasting, maxAllowance-j.withheld))
	}
}

// onDrain corrects the allowance by how far a drain lowered the mean RTT, and
// what it left above BaseRTT. A queue of ours drains, and noise does not.
func (j *jitter) onDrain(fall, left, content time.Duration) {
	switch hidden := fall - content - j.allowance/3; {
	case j.allowance == 0:
	case hidden > 0:
		j.allowance -= min(hidden, j.allowance/3)
		j.withheld = maxAllowance - j.allowance
	default:
		j.withheld /= 2
		if fall < content/2 {
			j.allowance = max(j.allowance, min(left, maxAllowance-j.withheld))
		}
	}
}
