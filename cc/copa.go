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
		New: func(c Config) Controller { return newCopa(c) },
	})
}

// The constants of the paper, and of its authors' code (genericCC).
const (
	// The minimum RTT is kept for copaMinRTTLife, or on a long path for copaMinRTTRounds.
	copaMinRTTLife   = 10 * time.Second
	copaMinRTTRounds = 20
	// The velocity doubles once the window has moved one way for copaSteadyRounds.
	copaSteadyRounds = 3
	// Among Copa flows the queue falls to copaNearlyEmpty of its peak every
	// copaCycleRounds. The peak is that of the last copaPeakRounds.
	copaNearlyEmpty = 0.1
	copaCycleRounds = 5
	copaPeakRounds  = 4
	// copaPacingGain paces at twice cwnd/RTTstanding, so that the window limits the rate.
	copaPacingGain = 2

	// A tiny buffer overflows before it causes any delay, so Copa also watches loss. It
	// counts for at least copaLossRounds and copaLossSegments. If the share lost is above
	// copaHeavyLoss, it multiplies the window by copaLossBeta.
	copaHeavyLoss    = 0.3
	copaLossRounds   = 2
	copaLossSegments = 20
	copaLossBeta     = 0.7
)

// copaFilterSlots is how many slots a filter's span of time is divided into. A
// filter keeps one sample for each slot, which bounds its length.
const copaFilterSlots = 32

// copaDirection is the way in which the window moves.
type copaDirection int

const (
	copaFalling copaDirection = iota
	copaRising
)

// copa follows section 2 of "Copa: Practical Delay-Based Congestion Control for the Internet".
type copa struct {
	window
	// weight is 1/δ. It rises above defaultWeight in the competitive mode.
	weight, defaultWeight float64
	// priorWeight is the weight that an undo restores.
	priorWeight float64
	mayCompete  bool

	// minRTT and standing are the paper's RTTmin and RTTstanding.
	minRTT, standing extreme[time.Duration, time.Duration]
	// recentMin and recentMax span a few rounds, and show whether the queue empties.
	recentMin, recentMax extreme[time.Duration, int]
	latestRTT            time.Duration
	round                int

	// velocity multiplies each step of the window.
	velocity float64
	// direction is how the window moved in the last round, which began at roundCwnd.
	direction    copaDirection
	roundCwnd    float64
	steadyRounds int

	losses copaLosses
}

// copaLosses counts the bytes that have been lost and delivered since a time.
type copaLosses struct {
	since           time.Duration
	lost, delivered float64
}

func newCopa(c Config) *copa {
	weight := 1 / c.Params["delta"]
	return &copa{
		window:        newWindow(c),
		weight:        weight,
		defaultWeight: weight,
		mayCompete:    c.Params["compete"] != 0,
		minRTT:        newMinimum[time.Duration, time.Duration](),
		standing:      newMinimum[time.Duration, time.Duration](),
		recentMin:     newMinimum[time.Duration, int](),
		recentMax:     newMaximum[time.Duration, int](),
		latestRTT:     c.SRTT,
		velocity:      1,
	}
}

func (c *copa) Traits() Traits   { return Traits{ExactWindow: true} }
func (c *copa) PacingRate() Rate { return Per(copaPacingGain*c.cwnd, c.standing.best()) }

func (c *copa) OnAck(a Ack) {
	c.observe(&a.Flow)
	if a.RTT > 0 {
		c.addSample(a)
	}
	if a.NewRound {
		c.round++
		c.updateVelocity()
		c.updateWeight()
	}
	c.moveWindow(a)
	c.losses.delivered += float64(a.Bytes)
	c.checkHeavyLoss(a.Now)
}

func (c *copa) addSample(a Ack) {
	c.latestRTT = a.RTT
	life := max(copaMinRTTLife, copaMinRTTRounds*c.minRTT.best())
	c.minRTT.add(a.RTT, a.Now.Truncate(copaMinRTTLife/copaFilterSlots), a.Now-life)
	// The standing RTT is the lowest of the last half round trip.
	half := a.SRTT / 2
	c.standing.add(a.RTT, a.Now.Truncate(half/copaFilterSlots), a.Now-half)
	c.recentMin.add(a.RTT, c.round, c.round-copaCycleRounds+1)
	c.recentMax.add(a.RTT, c.round, c.round-copaPeakRounds+1)
}

// wanted returns the way to Copa's target rate. The current rate is cwnd/RTTstanding,
// and the target is 1/(δ × queueing delay). They are cross-multiplied, since the delay may be zero.
func (c *copa) wanted() copaDirection {
	standing := c.standing.best()
	queueing := standing - c.minRTT.best()
	if c.cwnd/c.mss*float64(queueing) > c.weight*float64(standing) {
		return copaFalling
	}
	return copaRising
}

func (c *copa) moveWindow(a Ack) {
	wanted := c.wanted()
	if wanted != c.direction && c.velocity > 1 {
		c.turn(wanted)
	}
	// No step is larger than one of slow start.
	step := min(c.velocity*c.weight*c.mss/c.cwnd, 1) * float64(a.Bytes)
	a.InRecovery = false // Copa keeps steering while losses are repaired
	switch {
	case wanted == copaFalling:
		c.shrink(step)
	case !c.mayGrow(&a):
	case c.slowStart():
		c.growSlowStart(float64(a.Bytes))
	default:
		c.cwnd += step
	}
}

// turn changes direction, which starts again from the lowest velocity.
func (c *copa) turn(to copaDirection) {
	c.direction = to
	c.steadyRounds = 0
	c.velocity = 1
}

func (c *copa) updateVelocity() {
	moved := copaFalling
	if c.cwnd > c.roundCwnd {
		moved = copaRising
	}
	c.roundCwnd = c.cwnd
	if moved != c.direction || c.slowStart() {
		c.turn(moved)
		return
	}
	c.steadyRounds++
	if c.steadyRounds >= copaSteadyRounds {
		c.velocity = min(2*c.velocity, c.cwnd/c.mss)
	}
}

// updateWeight is the additive increase of the competitive mode (section 2.2).
func (c *copa) updateWeight() {
	if !c.mayCompete || c.queueNearlyEmptied() {
		c.weight = c.defaultWeight
		return
	}
	// The weight is the backlog that Copa wants, which cannot exceed its window.
	c.weight = min(c.weight+1, max(c.cwnd/c.mss, c.defaultWeight))
}

func (c *copa) queueNearlyEmptied() bool {
	lowest := c.recentMin.best() - c.minRTT.best()
	peak := c.recentMax.best() - c.minRTT.best()
	// With delayed ACKs, each sample also holds the wait behind the first segment of its pair.
	segmentTime := float64(c.srtt) * c.mss / c.cwnd
	return float64(lowest) <= copaNearlyEmpty*float64(peak)+segmentTime
}

func (c *copa) checkHeavyLoss(now time.Duration) {
	total := c.losses.lost + c.losses.delivered
	if now-c.losses.since <= copaLossRounds*c.latestRTT || total <= copaLossSegments*c.mss {
		return
	}
	if c.losses.lost > copaHeavyLoss*total {
		c.shrink((1 - copaLossBeta) * c.cwnd)
	}
	c.losses = copaLosses{since: now}
}

// OnLoss is the multiplicative decrease of the competitive mode.
func (c *copa) OnLoss(l Loss) {
	c.losses.lost += float64(l.Bytes)
	if l.NewEvent {
		c.forgetUndo() // the window is not cut, so an undo must not restore an older one
		c.priorWeight = c.weight
		c.weight = max(c.weight/2, c.defaultWeight)
	}
}

func (c *copa) OnTimeout(t Timeout) {
	c.priorWeight = c.weight
	c.restart(t, renoBeta, minWindowSegments)
}

func (c *copa) OnUndo(f Flow) {
	c.window.OnUndo(f)
	c.weight = max(c.weight, c.priorWeight)
	c.losses = copaLosses{since: f.Now}
}
