package cc

import "time"

func init() {
	Register(Algorithm{
		Name: "copa",
		Doc:  "Aims for a rate of 1/(delta × queueing delay) (Arun and Balakrishnan)",
		Params: []Param{
			{Name: "delta", Doc: "the weight of delay; 1/delta segments queue", Default: 0.5, Min: 0.001, Max: 1},
			{Name: "compete", Doc: "lower delta while the queue does not empty", Default: 1, Switch: true},
		},
		New: func(c Config) Controller {
			return &copa{
				window: newWindow(c), defaultWeight: 1 / c.Params["delta"], weight: 1 / c.Params["delta"],
				mayCompete: c.Params["compete"] != 0, velocity: 1,
				minRTT: extreme[time.Duration, time.Duration]{sign: -1}, standing: extreme[time.Duration, time.Duration]{sign: -1},
				recentMin: extreme[time.Duration, int]{sign: -1}, recentMax: extreme[time.Duration, int]{sign: 1},
			}
		},
	})
}

const copaMinRTTLife = 10 * time.Second

// copa follows section 2 of "Copa: Practical Delay-Based Congestion Control for the Internet".
type copa struct {
	window
	// weight is 1/δ.
	weight, defaultWeight float64
	mayCompete            bool
	minRTT, standing      extreme[time.Duration, time.Duration]
	recentMin, recentMax  extreme[time.Duration, int]
	round                 int

	velocity, roundCwnd float64
	rising              bool
	sameDirection       int
}

func (c *copa) Traits() Traits { return Traits{ExactWindow: true} }

func (c *copa) OnAck(a Ack) {
	if c.observe(a.Flow); a.RTT > 0 {
		// Coarse positions keep the filters short.
		c.minRTT.add(a.RTT, a.Now.Truncate(copaMinRTTLife/100), a.Now-copaMinRTTLife)
		c.standing.add(a.RTT, a.Now.Truncate(a.SRTT/64), a.Now-a.SRTT/2)
		c.recentMin.add(a.RTT, c.round, c.round-4)
		c.recentMax.add(a.RTT, c.round, c.round-3)
	}
	if a.NewRound {
		c.endRound()
	}
	standing := c.standing.best()
	// The rate cwnd/standing is above the target weight/queue.
	tooFast := c.cwnd/c.mss*float64(standing-c.minRTT.best()) > c.weight*float64(standing)
	if tooFast == c.rising && c.velocity > 1 {
		c.velocity, c.sameDirection, c.rising = 1, 0, !tooFast
	}
	a.InRecovery = false // in its default mode, Copa does not heed loss
	step := min(c.velocity*c.weight*c.mss/c.cwnd, 1) * float64(a.Bytes)
	switch {
	case tooFast:
		c.shrink(step)
	case !c.mayGrow(a):
	case c.slowStart():
		c.growSlowStart(float64(a.Bytes))
	default:
		c.cwnd += step
	}
}

func (c *copa) endRound() {
	c.round++
	rising := c.cwnd > c.roundCwnd
	if c.sameDirection++; rising != c.rising || c.slowStart() {
		c.sameDirection, c.velocity = 0, 1
	} else if c.sameDirection >= 3 {
		c.velocity = min(2*c.velocity, c.cwnd/c.mss)
	}
	c.rising, c.roundCwnd = rising, c.cwnd

	// Among Copa flows the queue nearly empties every five round trips.
	base := c.minRTT.best()
	// With delayed ACKs, each sample also holds the wait behind the first segment of its pair.
	nearly := (c.recentMax.best()-base)/10 + time.Duration(float64(c.srtt)*c.mss/c.cwnd)
	if c.weight++; !c.mayCompete || c.recentMin.best()-base <= nearly {
		c.weight = c.defaultWeight
	}
	c.weight = min(c.weight, max(c.cwnd/c.mss, c.defaultWeight))
}

func (c *copa) OnLoss(l Loss) {
	if l.NewEvent {
		c.OnECN(l.Flow)
	}
}

func (c *copa) OnECN(Flow)          { c.weight = max(c.weight/2, c.defaultWeight) }
func (c *copa) OnTimeout(t Timeout) { c.restart(t, 0.5, 2) }
func (c *copa) PacingRate() Rate    { return Per(2*c.cwnd, c.standing.best()) }
