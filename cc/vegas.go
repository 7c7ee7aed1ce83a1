package cc

import (
	"errors"
	"math"
)

// The constants of Brakmo and Peterson, and of their code.
const (
	// vegasLossBeta is the share of the window that a loss leaves. Vegas finds a
	// loss sooner than Reno does, so it can cut less.
	vegasLossBeta = 0.75
	// vegasSlowStartCut is the share of the window given up on leaving slow start.
	vegasSlowStartCut = 1.0 / 8
	// vegasTimeoutSegments is the window after a timeout.
	vegasTimeoutSegments = 2
)

// vegasMaxBacklog bounds the parameters, in segments. It is larger than any real buffer.
const vegasMaxBacklog = 1e6

var vegasParams = []Param{
	{Name: "alpha", Doc: "grow below this backlog, in segments", Default: 1, Min: 1, Max: vegasMaxBacklog},
	{Name: "beta", Doc: "shrink above this backlog", Default: 3, Min: 1, Max: vegasMaxBacklog},
	{Name: "gamma", Doc: "leave slow start above this backlog", Default: 1, Min: 0, Max: vegasMaxBacklog},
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
	meter backlogMeter
	// These are thresholds for the backlog, in segments. vegasParams describes them.
	alpha, beta, gamma float64
	// The three techniques. Each falls back to Reno's when it is off.
	earlyRetransmit, avoidance, modifiedSlowStart bool
	// growing says that the window opens during this round.
	growing bool
	// lastRound is kept for Inspect.
	lastRound round
}

func newVegas(c Config) *vegas {
	return &vegas{
		window:            newWindow(c),
		meter:             backlogMeter{burst: c.Burst},
		alpha:             c.Params["alpha"],
		beta:              c.Params["beta"],
		gamma:             c.Params["gamma"],
		earlyRetransmit:   c.Params["retransmit"] != 0,
		avoidance:         c.Params["avoidance"] != 0,
		modifiedSlowStart: c.Params["slowstart"] != 0,
	}
}

func (v *vegas) Traits() Traits {
	if v.earlyRetransmit {
		return Traits{Recovery: VegasRecovery}
	}
	return Traits{Recovery: RenoRecovery}
}

func (v *vegas) OnSent(s Sent) {
	v.observe(&s.Flow)
	v.meter.onSent(s)
}

func (v *vegas) OnAck(a Ack) {
	r, decide := v.measure(a)
	if decide {
		v.avoid(r.diff)
	}
	v.grow(a)
}

// measure takes an ACK's RTT sample, and makes slow start's decision at the end of a
// round. If congestion avoidance must decide instead, it returns the round and true.
func (v *vegas) measure(a Ack) (round, bool) {
	v.observe(&a.Flow)
	v.meter.onAck(a)
	if !a.NewRound {
		return round{}, false
	}
	r := v.meter.endRound(a, v.slowStart())
	v.lastRound = r
	if v.slowStart() && v.modifiedSlowStart {
		v.endSlowStartRound(r)
		return r, false
	}
	return r, !v.slowStart() && v.avoidance && !a.InRecovery
}

// endSlowStartRound is section III-C. The window doubles every other round, and
// stays fixed in between so that Expected and Actual can be compared.
func (v *vegas) endSlowStartRound(r round) {
	windowWasFixed := !v.growing
	v.growing = windowWasFixed
	if windowWasFixed && r.diff > v.gamma {
		v.leaveSlowStart(r)
	}
}

func (v *vegas) leaveSlowStart(r round) {
	cut := v.cwnd * vegasSlowStartCut
	if v.meter.burst > 0 {
		// A paced sender sees no queue until the link is full, so its last doubling can
		// leave twice the window that it needs. Give up the backlog beyond alpha.
		excess := (r.lastDiff - v.alpha) * v.mss
		cut = max(cut, min(v.cwnd/2, excess))
	}
	v.shrink(cut)
	v.growing = false
}

// avoid is section III-B. The window grows by a segment in the next round if the
// backlog is below alpha, and shrinks by one if it is above beta.
func (v *vegas) avoid(diff float64) {
	v.growing = diff < v.alpha
	if diff > v.beta {
		v.shrink(v.mss)
	}
}

// grow opens the window for one ACK, if the last round's decision allows it.
func (v *vegas) grow(a Ack) {
	slowStart := v.slowStart()
	actsAsReno := !v.avoidance
	if slowStart {
		actsAsReno = !v.modifiedSlowStart
	}
	if actsAsReno {
		v.growReno(&a)
		return
	}
	if !v.growing || !v.mayGrow(&a) {
		return
	}
	if slowStart {
		v.growSlowStart(float64(a.Bytes))
		v.growing = v.slowStart() // On reaching ssthresh, wait for a decision by alpha and beta.
	} else {
		v.growReno(&a)
	}
}

func (v *vegas) OnLoss(l Loss) {
	if !l.NewEvent {
		return
	}
	keep := vegasLossBeta
	if l.Resent || !v.earlyRetransmit {
		keep = renoBeta
	}
	segments := math.Floor(v.used(l.Flow) / v.mss)
	v.cutTo(math.Ceil(segments*keep) * v.mss)
	v.growing = false
}

func (v *vegas) OnECN(Flow) {
	v.cutTo(v.cwnd * vegasLossBeta)
	v.growing = false
}

func (v *vegas) OnTimeout(t Timeout) {
	v.restart(t, renoBeta, vegasTimeoutSegments)
	v.growing = false
}

func (v *vegas) Inspect() Workings {
	w := v.window.Inspect()
	w.Expected = Per(v.lastRound.sent, v.meter.baseRTT)
	w.Actual = v.lastRound.actual
	w.Alpha = v.actualAt(v.alpha, w.Expected)
	w.Beta = v.actualAt(v.beta, w.Expected)
	return w
}

// actualAt returns the Actual rate at which the backlog would be so many segments.
func (v *vegas) actualAt(segments float64, expected Rate) Rate {
	backlog := v.lastRound.selfQueued + segments*v.mss
	return max(expected-Per(backlog, v.meter.baseRTT), 0)
}

func (v *vegas) PacingRate() Rate {
	if v.slowStart() && (v.growing || !v.modifiedSlowStart) {
		return Per(slowStartGain*v.cwnd, v.srtt)
	}
	return Per(avoidanceGain*v.cwnd, v.srtt)
}
