package cc

import "time"

// The three delay-based schemes that came before Vegas, as section III-B of
// Brakmo and Peterson describes them. On loss they all act as Reno.

const (
	// earlyDecrease is the share of the window that DUAL and CARD give up, as their papers say.
	earlyDecrease = 1.0 / 8
	// triSMinGradient is the least that a larger window must add to the throughput,
	// as a share of what it would add on an empty path (Wang and Crowcroft).
	triSMinGradient = 0.5
)

func init() {
	registerWindowed(Algorithm{
		Name: "dual",
		Doc:  "Reno that also backs off when the RTT is nearer its maximum than its minimum (Wang and Crowcroft)",
		New:  func(c Config) Controller { return &dual{early: newEarly(c)} },
	})
	registerWindowed(Algorithm{
		Name: "card",
		Doc:  "Backs off when window and RTT move together (Jain)",
		New:  func(c Config) Controller { return &card{early: newEarly(c)} },
	})
	registerWindowed(Algorithm{
		Name: "tri-s",
		Doc:  "Backs off when a larger window buys little throughput (Wang and Crowcroft)",
		New:  func(c Config) Controller { return &triS{early: newEarly(c)} },
	})
}

// early is Reno with a measurement every other round. The round in between lets
// a change of window reach the RTT.
type early struct {
	reno
	// burst is how much time's worth of data the pacer sends at once. It is zero without pacing.
	burst time.Duration
	// latest is the round's last RTT sample. Earlier ones are from before the change of window.
	latest time.Duration
	minRTT time.Duration
	// measuring says that a decision follows the current round.
	measuring bool
}

func newEarly(c Config) early { return early{reno: *newReno(c, RenoRecovery), burst: c.Burst} }

// sample takes an ACK. If it ends a measuring round, sample returns that round's RTT and true.
func (e *early) sample(a Ack) (time.Duration, bool) {
	e.observe(&a.Flow)
	rtt := e.latest
	endsMeasuring := a.NewRound && e.measuring
	if a.NewRound {
		e.latest = 0
		e.measuring = !e.measuring
	}
	if a.RTT > 0 && a.Bytes >= a.MSS {
		e.latest = a.RTT
		if e.minRTT == 0 || a.RTT < e.minRTT {
			e.minRTT = a.RTT
		}
	}
	if !endsMeasuring || rtt <= 0 || a.InRecovery {
		return 0, false
	}
	return max(rtt-e.burstDelay(rtt), e.minRTT), true
}

// burstDelay is how long the last segment of a paced burst waits behind the
// others. A burst has at least two segments, so that is at least one segment's time.
func (e *early) burstDelay(rtt time.Duration) time.Duration {
	if e.burst <= 0 {
		return 0
	}
	segmentTime := time.Duration(float64(rtt) * e.mss / e.cwnd)
	return max(e.burst, segmentTime)
}

// step adds a segment if grow is set, and otherwise takes cut bytes away. After
// slow start, this is the only way in which CARD and Tri-S grow.
func (e *early) step(a Ack, grow bool, cut float64) {
	switch {
	case !grow:
		e.shrink(cut)
	case !e.slowStart() && e.mayGrow(&a):
		e.cwnd += e.mss
	}
}

func (e *early) growIfStarting(a Ack) {
	if e.slowStart() && e.mayGrow(&a) {
		e.growSlowStart(float64(a.Bytes))
	}
}

// dual is Wang and Crowcroft's DUAL.
type dual struct {
	early
	maxRTT time.Duration
}

func (d *dual) OnAck(a Ack) {
	d.maxRTT = max(d.maxRTT, a.RTT)
	rtt, measured := d.sample(a)
	if measured && rtt > (d.minRTT+d.maxRTT)/2 {
		d.shrink(d.cwnd * earlyDecrease)
	}
	d.growReno(&a)
}

// card is Jain's Congestion Avoidance using Round-trip Delay. The old values are
// those of the previous measurement.
type card struct {
	early
	oldWindow float64
	oldRTT    time.Duration
}

func (c *card) OnAck(a Ack) {
	rtt, measured := c.sample(a)
	if measured {
		movedTogether := c.oldRTT > 0 && (c.cwnd-c.oldWindow)*float64(rtt-c.oldRTT) > 0
		c.oldWindow = c.cwnd
		c.oldRTT = rtt
		c.step(a, !movedTogether, c.cwnd*earlyDecrease)
	}
	c.growIfStarting(a)
}

// triS is Wang and Crowcroft's Slow Start and Search. The old values are those of
// the previous measurement.
type triS struct {
	early
	oldWindow     float64
	oldThroughput Rate
}

func (t *triS) OnAck(a Ack) {
	rtt, measured := t.sample(a)
	if measured {
		throughput := Per(t.cwnd, rtt)
		worthGrowing := t.cwnd == t.oldWindow || t.gradient(throughput) >= triSMinGradient
		t.oldWindow = t.cwnd
		t.oldThroughput = throughput
		t.step(a, worthGrowing, t.mss)
	}
	t.growIfStarting(a)
}

// gradient is the paper's normalised throughput gradient. It is 1 on an empty path,
// where each byte of window adds 1/minRTT to the throughput, and 0 on a full one.
func (t *triS) gradient(throughput Rate) float64 {
	return (throughput - t.oldThroughput).Bytes(t.minRTT) / (t.cwnd - t.oldWindow)
}
