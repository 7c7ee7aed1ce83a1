package cc

import (
	"math"
	"time"
)

// The constants of RFC 9438.
const (
	// cubicC scales the curve, in segments per second cubed.
	cubicC = 0.4
	// cubicBeta is the share of the window that a loss leaves.
	cubicBeta = 0.7
	// cubicAlpha is the growth per round trip that, with cubicBeta, gives Reno's mean rate.
	cubicAlpha = 3 * (1 - cubicBeta) / (1 + cubicBeta)
	// cubicMaxGrowth keeps a round's growth below that of slow start.
	cubicMaxGrowth = 1.5
)

// cubicIdleRounds is the longest gap between ACKs that counts in full as time on
// the curve. Time in which the window was not used must not count (section 5.8).
const cubicIdleRounds = 2

func init() {
	registerWindowed(Algorithm{
		Name: "cubic",
		Doc:  "Grows along a cubic curve around the last loss (RFC 9438)",
		Params: []Param{
			{Name: "hystart", Doc: "leave slow start on delay, by HyStart++ (RFC 9406)", Default: 1, Switch: true},
			{Name: "fast-convergence", Doc: "give way to newcomers sooner", Default: 1, Switch: true},
		},
		New: func(c Config) Controller {
			return &cubic{
				window:          newWindow(c),
				hystart:         hystart{off: c.Params["hystart"] == 0},
				fastConvergence: c.Params["fast-convergence"] != 0,
			}
		},
	})
}

// cubic follows section 4 of RFC 9438, and its names.
type cubic struct {
	window
	hystart         hystart
	fastConvergence bool
	curve           cubicCurve
	// prior is the curve that an undo restores.
	prior   cubicCurve
	lastAck time.Duration
}

// cubicCurve is the state of one congestion avoidance stage, in bytes.
type cubicCurve struct {
	// wMax is the window at which the curve levels off.
	wMax float64
	// cwndPrior is the window just before the last cut.
	cwndPrior float64
	// wEst is the window that Reno would have by now.
	wEst float64
	// k is when the curve regains wMax, and t how far along it is, in seconds.
	k, t    float64
	started bool
}

func (s *cubicCurve) start(cwnd, mss float64) {
	s.started = true
	s.wMax = max(s.wMax, cwnd)
	s.wEst = cwnd
	s.k = math.Cbrt((s.wMax - cwnd) / mss / cubicC)
	s.t = 0
}

// at is the RFC's W_cubic(t).
func (s *cubicCurve) at(t, mss float64) float64 {
	d := t - s.k
	return cubicC*d*d*d*mss + s.wMax
}

func (c *cubic) OnAck(a Ack) {
	c.observe(&a.Flow)
	elapsed := min(a.Now-c.lastAck, cubicIdleRounds*a.SRTT)
	c.lastAck = a.Now
	growth := float64(a.Bytes)
	if c.usesHystart() {
		switch c.hystart.onAck(a) {
		case hystartConservative:
			growth /= hystartGrowthDivisor
		case hystartDone:
			c.ssthresh = c.cwnd
		case hystartStandard:
		}
	}
	switch {
	case !c.mayGrow(&a):
	case c.slowStart():
		c.growSlowStart(growth)
	default:
		c.avoid(float64(a.Bytes), elapsed)
	}
}

// usesHystart is true until there is an ssthresh (RFC 9406 section 4.3), and
// again if the loss that gave one is undone.
func (c *cubic) usesHystart() bool { return !c.hystart.off && math.IsInf(c.ssthresh, 1) }

// avoid grows the window in congestion avoidance (sections 4.2 to 4.5).
func (c *cubic) avoid(acked float64, elapsed time.Duration) {
	s := &c.curve
	if s.started {
		s.t += elapsed.Seconds()
	} else {
		s.start(c.cwnd, c.mss)
	}
	shareOfWindow := min(acked/c.cwnd, 1)
	alpha := cubicAlpha
	if s.wEst >= s.cwndPrior {
		alpha = 1 // Past the last cut's window, grow exactly as fast as Reno (section 4.3).
	}
	s.wEst += alpha * c.mss * shareOfWindow
	renoFriendly := s.at(s.t, c.mss) < s.wEst
	if renoFriendly {
		c.cwnd = max(c.cwnd, s.wEst)
		return
	}
	target := s.at(s.t+c.srtt.Seconds(), c.mss)
	target = min(max(target, c.cwnd), cubicMaxGrowth*c.cwnd)
	c.cwnd += (target - c.cwnd) * shareOfWindow
}

// newCurve starts a curve after congestion at a window of used bytes (section 4.6).
// Fast convergence lowers its plateau when congestion came sooner than last time (4.7).
func (c *cubic) newCurve(used float64) {
	c.prior = c.curve
	c.curve = cubicCurve{wMax: used, cwndPrior: used}
	if c.fastConvergence && used < c.prior.wMax {
		c.curve.wMax *= (1 + cubicBeta) / 2
	}
}

func (c *cubic) OnLoss(l Loss) {
	if l.NewEvent {
		used := c.used(l.Flow)
		c.newCurve(used)
		c.cutTo(used * cubicBeta)
	}
}

func (c *cubic) OnECN(f Flow) {
	used := c.used(f)
	c.newCurve(used)
	c.cutForMark(used * cubicBeta)
}

func (c *cubic) OnTimeout(t Timeout) {
	if t.Count == 1 {
		c.newCurve(c.used(t.Flow))
		c.curve.wMax = 0 // the next curve starts wherever slow start ends (section 4.8)
	}
	c.restart(t, cubicBeta, lossWindowSegments)
}

func (c *cubic) OnUndo(f Flow) {
	if c.cwnd < c.priorCwnd {
		c.curve = c.prior
	}
	c.window.OnUndo(f)
}

func (c *cubic) OnIdle(i Idle) {
	c.window.OnIdle(i)
	c.curve.started = false
}
