package cc

import (
	"math"
	"time"
)

// The constants of RFC 9438. C is in segments per second cubed.
const (
	cubicC     = 0.4
	cubicBeta  = 0.7
	cubicAlpha = 3 * (1 - cubicBeta) / (1 + cubicBeta)
)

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
				window: newWindow(c), hystart: hystart{off: c.Params["hystart"] == 0},
				fastConvergence: c.Params["fast-convergence"] != 0,
			}
		},
	})
}

type cubic struct {
	window
	hystart         hystart
	fastConvergence bool
	curve, prior    cubicCurve
	lastAck         time.Duration
}

// cubicCurve is the state of one congestion avoidance stage, in bytes.
type cubicCurve struct {
	wMax, cwndPrior, wEst float64
	// k is when the curve regains wMax, and t how far along it is.
	k, t    float64
	started bool
}

func (c *cubic) OnAck(a Ack) {
	c.observe(a.Flow)
	// Time in which the window was not used must not count as growth (section 5.8).
	elapsed := min(a.Now-c.lastAck, 2*a.SRTT)
	c.lastAck = a.Now
	divisor := 1.0
	if c.slowStart() && !c.hystart.off {
		if divisor = c.hystart.onAck(a); c.hystart.off {
			c.ssthresh = c.cwnd
		}
	}
	switch {
	case !c.mayGrow(a):
	case c.slowStart():
		c.growSlowStart(float64(a.Bytes) / divisor)
	default:
		c.avoid(float64(a.Bytes), elapsed)
	}
}

// avoid is sections 4.2 to 4.5.
func (c *cubic) avoid(acked float64, elapsed time.Duration) {
	s := &c.curve
	if s.t += elapsed.Seconds(); !s.started {
		s.wMax = max(s.wMax, c.cwnd)
		s.started, s.t, s.wEst, s.k = true, 0, c.cwnd, math.Cbrt((s.wMax-c.cwnd)/c.mss/cubicC)
	}
	at := func(t float64) float64 { return cubicC*(t-s.k)*(t-s.k)*(t-s.k)*c.mss + s.wMax }
	share, alpha := min(acked/c.cwnd, 1), cubicAlpha
	if s.wEst >= s.cwndPrior {
		alpha = 1
	}
	if s.wEst += alpha * c.mss * share; at(s.t) < s.wEst {
		c.cwnd = max(c.cwnd, s.wEst)
		return
	}
	target := min(max(at(s.t+c.srtt.Seconds()), c.cwnd), 1.5*c.cwnd)
	c.cwnd += (target - c.cwnd) * share
}

// newCurve is sections 4.6 and 4.7.
func (c *cubic) newCurve(used float64) {
	c.hystart.off, c.prior = true, c.curve
	c.curve = cubicCurve{wMax: used, cwndPrior: used}
	if c.fastConvergence && used < c.prior.wMax {
		c.curve.wMax *= (1 + cubicBeta) / 2
	}
}

func (c *cubic) OnLoss(l Loss) {
	if l.NewEvent {
		c.OnECN(l.Flow)
	}
}

func (c *cubic) OnECN(f Flow) {
	c.newCurve(c.used(f))
	c.cutTo(c.used(f) * cubicBeta)
}

func (c *cubic) OnTimeout(t Timeout) {
	if t.Count == 1 {
		c.newCurve(c.used(t.Flow))
		c.curve.wMax = 0 // the next curve starts wherever slow start ends (section 4.8)
	}
	c.restart(t, cubicBeta, 1)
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

// hystart is HyStart++. A rise in the RTT first slows the growth for a few
// rounds, in case it was only jitter.
type hystart struct {
	off                         bool
	lastMin, roundMin, baseline time.Duration
	samples, slowRounds         int
}

// onAck returns what to divide slow start's growth by, and sets off when that should end.
func (h *hystart) onAck(a Ack) float64 {
	const enoughSamples, slowDivisor, slowRounds = 8, 4, 5
	if a.NewRound {
		h.lastMin, h.roundMin, h.samples = h.roundMin, 0, 0
		if h.baseline > 0 {
			h.slowRounds++
			h.off = h.slowRounds >= slowRounds
		}
	}
	if a.RTT > 0 {
		if h.samples++; h.roundMin == 0 || a.RTT < h.roundMin {
			h.roundMin = a.RTT
		}
	}
	switch rise := min(max(h.lastMin/8, 4*time.Millisecond), 16*time.Millisecond); {
	case h.samples < enoughSamples:
	case h.baseline == 0 && h.lastMin > 0 && h.roundMin >= h.lastMin+rise:
		h.baseline, h.slowRounds = h.roundMin, 0
	case h.roundMin < h.baseline:
		h.baseline = 0
	}
	if h.baseline > 0 {
		return slowDivisor
	}
	return 1
}
