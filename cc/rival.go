package cc

import (
	"math"
	"time"
)

// rivalGain makes up for the time spent in drains.
const rivalGain = 1.15

// contest is the window that CUBIC would have, which vegas-x keeps up with while a buffer-filler is present.
type contest struct {
	cubic
	// We have been giving way, so it opens as a newcomer's would: until a loss, or until the RTT reaches this.
	enough time.Duration
	spared bool
}

func newContest(c Config) *contest {
	return &contest{cubic{window: newWindow(c), hystart: hystart{off: true}, fastConvergence: true}, c.SRTT * 3 / 2, false}
}

func (c *contest) OnAck(a Ack) {
	if c.slowStart() && c.enough > 0 && a.RTT > c.enough {
		c.ssthresh = c.cwnd
	}
	if !c.slowStart() {
		c.enough = 0
	}
	c.cubic.OnAck(a)
}

// OnLoss lets the first loss pass, since it may only show that the buffer was
// full already. The rival answers it too, and so makes room.
func (c *contest) OnLoss(l Loss) {
	if c.cubic.OnLoss(l); l.NewEvent && c.enough > 0 && !c.spared {
		c.spared, c.ssthresh = true, math.Inf(1)
	}
}

// retreat spots a buffer-filler whose queue is too short, or too old, for a
// drain to show it: we give way, the queue creeps up, and the buffer overflows.
// The start of a flow like us overflows it suddenly.
type retreat struct {
	// crest is the window that we began from, and top the highest RTT since.
	crest float64
	top   time.Duration
	// The queue has been near the top for so many rounds, since it passed this level.
	rounds       int
	since, level time.Duration
}

// onRound reports whether that has happened. fill is our backlog over its target.
func (r *retreat) onRound(now time.Duration, round xRound, cwnd, fill float64, base time.Duration) bool {
	if cwnd >= r.crest || fill < 0.25 {
		*r = retreat{crest: cwnd}
	}
	r.top = max(r.top, round.maxRTT)
	if r.rounds++; round.minRTT-base < (r.top-base)/2 || r.since == 0 || r.top-r.level > (r.top-base)/2 {
		r.rounds, r.since, r.level = 0, now, round.maxRTT
	}
	return round.lost > 0 && r.rounds >= 3 && now-r.since > 400*time.Millisecond && cwnd < 0.8*r.crest && round.maxRTT >= r.top-(r.top-base)/8
}
