package cc

import (
	"errors"
	"math"
)

var vegasParams = []Param{
	{Name: "alpha", Doc: "grow below this backlog, in segments", Default: 1, Min: 1, Max: 1e6},
	{Name: "beta", Doc: "shrink above this backlog", Default: 3, Min: 1, Max: 1e6},
	{Name: "gamma", Doc: "leave slow start above this backlog", Default: 1, Min: 0, Max: 1e6},
	{Name: "retransmit", Doc: "fine-grained retransmission and the 3/4 cut", Default: 1, Switch: true},
	{Name: "avoidance", Doc: "congestion avoidance by alpha and beta", Default: 1, Switch: true},
	{Name: "slowstart", Doc: "slow start that doubles every other round and ends on delay", Default: 1, Switch: true},
}

func init() {
	registerWindowed(Algorithm{
		Name:   "vegas",
		Doc:    "Holds a backlog of alpha to beta segments at the bottleneck (Brakmo and Peterson)",
		Params: vegasParams,
		Check:  checkVegas,
		New:    func(c Config) Controller { return newVegas(c) },
	})
}

func checkVegas(p Params) error {
	if p["alpha"] > p["beta"] {
		return errors.New("alpha is above beta: raise beta too")
	}
	return nil
}

// vegas is section III of Brakmo and Peterson. Its retransmission mechanism
// (III-A) is a loss detector, which Traits asks for.
type vegas struct {
	window
	meter              backlogMeter
	alpha, beta, gamma float64
	// The three techniques. Each falls back to Reno's when it is off.
	earlyRetransmit, avoidance, carefulStart bool
	// growing says that the window opens during this round.
	growing bool
	last    round
}

func newVegas(c Config) *vegas {
	p := c.Params
	return &vegas{
		window: newWindow(c), meter: backlogMeter{burst: c.Burst},
		alpha: p["alpha"], beta: p["beta"], gamma: p["gamma"],
		earlyRetransmit: p["retransmit"] != 0, avoidance: p["avoidance"] != 0, carefulStart: p["slowstart"] != 0,
	}
}

func (v *vegas) Traits() Traits {
	if v.earlyRetransmit {
		return Traits{Recovery: VegasRecovery}
	}
	return Traits{Recovery: RenoRecovery}
}

func (v *vegas) OnSent(s Sent) {
	v.observe(s.Flow)
	v.meter.onSent(s)
}

func (v *vegas) OnAck(a Ack) {
	if r, ok := v.measure(a); ok {
		v.avoid(r.diff)
	}
	v.grow(a)
}

// measure takes the sample and runs slow start. It returns the rounds that
// end in congestion avoidance.
func (v *vegas) measure(a Ack) (round, bool) {
	v.observe(a.Flow)
	v.meter.onAck(a)
	if !a.NewRound {
		return round{}, false
	}
	r := v.meter.endRound(a, v.slowStart())
	if v.last = r; v.slowStart() && v.carefulStart {
		v.startRound(r)
		return r, false
	}
	return r, !v.slowStart() && v.avoidance && !a.InRecovery
}

// startRound is III-C: the window doubles every other round, and stays fixed in
// between so that the two rates can be compared.
func (v *vegas) startRound(r round) {
	v.growing = !v.growing
	if !v.growing || r.diff <= v.gamma {
		return
	}
	cut := v.cwnd / 8
	if v.meter.burst > 0 {
		// A paced start sees no queue until the link is full, so it can end with
		// twice the window that it needs. All the backlog is then real: drop it.
		cut = max(cut, min(v.cwnd/2, (r.lastDiff-v.alpha)*v.mss))
	}
	v.shrink(cut)
	v.growing = false
}

// avoid is III-B.
func (v *vegas) avoid(diff float64) {
	v.growing = diff < v.alpha
	if diff > v.beta {
		v.shrink(v.mss)
	}
}

func (v *vegas) grow(a Ack) {
	switch start := v.slowStart(); {
	case start && !v.carefulStart, !start && !v.avoidance:
		v.growReno(a)
	case !v.growing || !v.mayGrow(a):
	case start:
		v.growSlowStart(float64(a.Bytes))
		v.growing = v.slowStart()
	default:
		v.growReno(a)
	}
}

func (v *vegas) OnLoss(l Loss) {
	if !l.NewEvent {
		return
	}
	keep := 0.75
	if l.Resent || !v.earlyRetransmit {
		keep = 0.5
	}
	v.cutTo(math.Ceil(math.Floor(v.used(l.Flow)/v.mss)*keep) * v.mss)
	v.growing = false
}

func (v *vegas) OnECN(Flow) {
	v.cutTo(v.cwnd * 0.75)
	v.growing = false
}

func (v *vegas) OnTimeout(t Timeout) {
	v.restart(t, 0.5, 2)
	v.growing = false
}

func (v *vegas) Inspect() Workings {
	w, r, base := v.window.Inspect(), v.last, v.meter.baseRTT
	w.Expected, w.Actual = Per(r.sent, base), r.actual
	w.Alpha, w.Beta = max(w.Expected-Per(r.own+v.alpha*v.mss, base), 0), max(w.Expected-Per(r.own+v.beta*v.mss, base), 0)
	return w
}

func (v *vegas) PacingRate() Rate {
	if v.slowStart() && (v.growing || !v.carefulStart) {
		return Per(slowStartGain*v.cwnd, v.srtt)
	}
	return Per(avoidanceGain*v.cwnd, v.srtt)
}
