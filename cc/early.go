package cc

import "time"

// The three delay-based schemes that came before Vegas, as section III-B of
// Brakmo and Peterson describes them. On loss they all act as Reno.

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
	burst time.Duration
	// latest is the round's last sample. Its first ones predate the change of window.
	latest, minRTT time.Duration
	measuring      bool
}

func newEarly(c Config) early { return early{reno: *newReno(c, RenoRecovery), burst: c.Burst} }

// sample returns the RTT of each round that measures.
func (e *early) sample(a Ack) (time.Duration, bool) {
	e.observe(a.Flow)
	rtt, ends := e.latest, a.NewRound
	if ends {
		e.latest, e.measuring = 0, !e.measuring
	}
	if a.RTT > 0 && a.Bytes >= a.MSS {
		e.latest = a.RTT
		if e.minRTT == 0 || a.RTT < e.minRTT {
			e.minRTT = a.RTT
		}
	}
	// A paced sender's bursts, of two segments at least, queue behind themselves.
	own := e.burst
	if own > 0 {
		own = max(own, time.Duration(float64(rtt)*e.mss/e.cwnd))
	}
	return max(rtt-own, e.minRTT), ends && !e.measuring && rtt > 0 && !a.InRecovery
}

// step moves the window by a decision of CARD or Tri-S, which grow in no other
// way once slow start is over.
func (e *early) step(a Ack, grow bool, cut float64) {
	switch {
	case !grow:
		e.shrink(cut)
	case !e.slowStart() && e.mayGrow(a):
		e.cwnd += e.mss
	}
}

func (e *early) growIfStarting(a Ack) {
	if e.slowStart() && e.mayGrow(a) {
		e.growSlowStart(float64(a.Bytes))
	}
}

type dual struct {
	early
	maxRTT time.Duration
}

func (d *dual) OnAck(a Ack) {
	d.maxRTT = max(d.maxRTT, a.RTT)
	if rtt, ok := d.sample(a); ok && rtt > (d.minRTT+d.maxRTT)/2 {
		d.shrink(d.cwnd / 8)
	}
	d.growReno(a)
}

type card struct {
	early
	oldWindow float64
	oldRTT    time.Duration
}

func (c *card) OnAck(a Ack) {
	if rtt, ok := c.sample(a); ok {
		together := c.oldRTT > 0 && (c.cwnd-c.oldWindow)*float64(rtt-c.oldRTT) > 0
		c.oldWindow, c.oldRTT = c.cwnd, rtt
		c.step(a, !together, c.cwnd/8)
	}
	c.growIfStarting(a)
}

type triS struct {
	early
	oldWindow     float64
	oldThroughput Rate
}

func (t *triS) OnAck(a Ack) {
	if rtt, ok := t.sample(a); ok {
		// On an empty path each byte of window buys 1/minRTT. Half of that is the bar.
		throughput, added := Per(t.cwnd, rtt), t.cwnd-t.oldWindow
		pays := added == 0 || (throughput-t.oldThroughput).Bytes(t.minRTT)/added >= 0.5
		t.oldWindow, t.oldThroughput = t.cwnd, throughput
		t.step(a, pays, t.mss)
	}
	t.growIfStarting(a)
}
