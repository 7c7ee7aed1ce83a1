package cc

import (
	"math"
	"time"
)

func init() {
	Register(Algorithm{
		Name: "vegas-x",
		Doc:  "Vegas for today's paths: fast to start, tolerant of random loss, and firm against buffer-fillers",
		New:  func(c Config) Controller { return newVegasX(c) },
	})
}

const (
	// backlogScale × √(segments per second) is the target backlog, in segments.
	backlogScale = 0.15
	// stepGain is how much of the way to the target one round goes.
	stepGain = 0.75
	// After so many rounds without a queue, growth speeds up, doubling from
	// firstBoost of the window to maxBoost.
	emptyRounds          = 3
	firstBoost, maxBoost = 1.0 / 64, 1.0 / 4
	// A start ends after so many samples in a row show a queue.
	startSamples  = 6
	maxStartQueue = 25 * time.Millisecond
	largeWindow   = 700
	minSegments   = 4
	maxSpacing    = 15 * time.Millisecond
	maxHaste      = 8
)

// vegasX holds a small backlog at the bottleneck, as Vegas does. Its watch
// (drain.go) keeps BaseRTT true and spots flows that fill the buffer, its guard
// (lossguard.go) spots loss that comes without a queue, and its policer
// (policer.go) caps the rate where that loss is steady.
type vegasX struct {
	Base
	initial int
	burst   time.Duration
	mss     float64
	srtt    time.Duration
	cwnd    float64

	starting bool
	// queued counts samples in a row that show a queue, while starting.
	queued int
	train  ackTrain
	// empty counts rounds in a row without one, afterwards.
	empty int
	// shed is how far BaseRTT has fallen since the last drain began.
	shed, srttBefore time.Duration
	// restart, if positive, caps the window while it reopens after a timeout.
	restart float64

	round, last xRound
	watch       watch
	guard       lossGuard
	jitter      jitter
	retreat     retreat
	// lean counts rounds in a row with less backlog than the target or, if negative, more.
	lean int
	// rival is nil unless a buffer-filler is present.
	rival *contest
	// policer is nil until the first loss, which keeps idle connections small.
	policer *policer
}

// xRound adds up one round trip. What is acknowledged in it was sent in the one before.
type xRound struct {
	sent, acked, lost float64
	minRTT, maxRTT    time.Duration
	peakRate          Rate
}

func newVegasX(c Config) *vegasX {
	return &vegasX{initial: c.InitialWindow, burst: c.Burst, mss: float64(c.MSS), srtt: c.SRTT, cwnd: float64(c.Window), starting: true}
}

func (v *vegasX) Traits() Traits { return Traits{Recovery: NewRenoRecovery, ExactWindow: true} }

// target is the backlog to hold at a rate. It grows with the rate, to stay
// above the noise, but more slowly, so that the faster of two flows wants the
// shorter queue and gives way.
func (v *vegasX) target(rate Rate) float64 {
	return max(2, backlogScale*math.Sqrt(float64(rate)/v.mss))*v.mss + rate.Bytes(min(v.burst, time.Millisecond)/2)
}

// targetDelay is the queueing delay at which a flow of that rate is content.
func (v *vegasX) targetDelay(rate Rate) time.Duration {
	return time.Duration(v.target(rate) / max(float64(rate), v.mss) * float64(time.Second))
}

func (v *vegasX) OnSent(s Sent) { v.round.sent += float64(s.Bytes) }

func (v *vegasX) OnAck(a Ack) {
	v.mss, v.srtt = float64(a.MSS), a.SRTT
	if v.policer.onAck(a); v.policer.holds() {
		// The guard has taken the policer's loss for chance, and the cap leaves the window unused.
		v.guard = lossGuard{}
		v.cwnd = min(v.cwnd, 2*v.policer.limit().Bytes(a.SRTT)+2*minSegments*v.mss)
	}
	if a.NewRound {
		v.endRound(a)
	}
	if v.starting {
		v.train.onAck(a)
	}
	r := &v.round
	r.acked, r.peakRate = r.acked+float64(a.Bytes), max(r.peakRate, a.DeliveryRate)
	// Short segments, and those that overtook others, do not show the usual path.
	if a.RTT > 0 && a.Bytes >= a.MSS && (!a.OutOfOrder || a.RTT > a.SRTT*3/4) {
		if r.minRTT == 0 || a.RTT < r.minRTT {
			r.minRTT = a.RTT
		}
		r.maxRTT = max(r.maxRTT, a.RTT)
		v.sample(a)
	}
	if v.starting && (a.WindowLimited || v.cwnd < 2*float64(a.PeakFlight)) {
		v.cwnd += (v.startGain() - 1) * float64(a.Bytes)
	}
	if v.restart > 0 {
		if v.restart += float64(a.Bytes); v.restart >= v.cwnd {
			v.restart = 0
		}
	}
	if v.rival != nil {
		v.rival.OnAck(a)
	}
}

// startGain is the growth per round. A start overshoots by a round's growth,
// which costs the most where the window is already large.
func (v *vegasX) startGain() float64 {
	if v.cwnd > largeWindow*v.mss {
		return 1.5
	}
	return slowStartGain
}

func (v *vegasX) sample(a Ack) {
	w := &v.watch
	base := w.base
	wasDraining := w.draining
	if verdict := w.onSample(a.Now, a.RTT); verdict != noVerdict {
		v.act(verdict)
	}
	if wasDraining && !w.draining && v.rival == nil {
		v.jitter.onDrain(v.srttBefore-a.SRTT, a.SRTT-w.base, v.targetDelay(Per(v.cwnd, a.SRTT)))
	}
	if !v.starting {
		v.jitter.onSample(a.Now, a.RTT-base, time.Duration(float64(a.SRTT)*v.mss/v.cwnd)/4)
		// A new low means that our BaseRTT held a queue, which someone is draining. Join in.
		if v.shed += max(base-w.base, 0); !w.draining && v.shed > time.Millisecond+v.jitter.allowance {
			v.drain(a.Now, Per(float64(v.Window()), a.SRTT))
		}
		return
	}
	v.jitter.onSample(a.Now, a.RTT-base, 0)
	rate := v.delivered()
	if v.queued++; a.RTT-w.base < max(min(w.base/16, maxStartQueue), v.targetDelay(rate), 4*time.Millisecond) {
		v.queued = 0
	}
	if v.queued >= startSamples {
		v.endStart(a.Now)
	}
}

// delivered is the best rate that the path has shown lately.
func (v *vegasX) delivered() Rate { return max(v.round.peakRate, v.last.peakRate, v.train.best) }

func (v *vegasX) endStart(now time.Duration) {
	rate := v.delivered()
	v.starting, v.queued, v.train = false, 0, ackTrain{}
	if rate > 0 {
		v.cwnd = min(v.cwnd, rate.Bytes(v.watch.base)+v.target(rate))
		v.watch.reference = max(v.watch.reference, rate)
	}
	v.drain(now, Per(v.cwnd, v.watch.base)*rivalDrainDepth/drainDepth)
}

func (v *vegasX) drain(now time.Duration, rate Rate) {
	// Flows like us, if they do not drain with us, leave about their target.
	content := v.targetDelay(max(v.watch.reference, rate))
	depth, tolerance := drainDepth, content*3/2
	if v.rival != nil {
		depth, tolerance = rivalDrainDepth, max(content*3/4, v.targetDelay(rate)/2)
	}
	v.shed, v.srttBefore = 0, v.srtt
	v.watch.begin(now, v.srtt, rate.Bytes(v.watch.base)*depth, tolerance+v.jitter.allowance)
}

func (v *vegasX) endRound(a Ack) {
	r, sent, trend := v.round, v.last.sent, (v.round.minRTT - v.last.minRTT).Abs()
	v.last, v.round = r, xRound{}
	w := &v.watch
	if r.minRTT == 0 || sent == 0 {
		return
	}
	v.guard.depth = max(v.guard.depth, r.minRTT-w.base-v.jitter.allowance)
	if !v.starting && !w.settled() {
		return
	}
	rate, queue := Per(sent, r.minRTT), max(r.minRTT-w.base-v.jitter.allowance, 0)
	if v.rival == nil && !v.starting && v.retreat.onRound(a.Now, r, v.cwnd, rate.Bytes(queue)/v.target(rate), w.base) {
		w.streak = -3
		v.act(rivalPresent)
	}
	if !v.starting && queue > v.targetDelay(max(w.reference, rate))*3/2 {
		r.lost = 0 // the queue shows this congestion, and steering answers it
	}
	if v.rival == nil && !v.policer.holds() && v.guard.onRound(r, v.mss, v.starting, queue, v.targetDelay(rate)) {
		v.backOff(a.Now)
	}
	if v.starting || w.draining {
		return
	}
	if v.rival != nil && a.Now < v.jitter.quietUntil {
		v.jitter.quietUntil = a.Now + quietTime // its queue hides the floor
	} else if v.rival == nil {
		v.jitter.onRound(a.Now, r.maxRTT-r.minRTT-trend/2, time.Duration(float64(r.minRTT)*v.mss/sent))
	}
	// The round's minimum is a round behind. Growth may not speed up on that alone.
	if v.empty++; !a.WindowLimited || max(queue, a.RTT-w.base-v.jitter.allowance-v.burst) > v.targetDelay(rate)/4 {
		v.empty = 0
	}
	v.steer(sent, rate, queue, a.WindowLimited)
	if w.due(a.Now, a.SRTT, rate, float64(queue)/float64(v.targetDelay(max(w.reference, rate))), v.rival != nil) && (a.WindowLimited || queue > v.targetDelay(rate)) {
		v.cwnd = max(min(v.cwnd, sent+v.target(rate)-rate.Bytes(queue)), 3*v.mss)
		v.drain(a.Now, rate)
	}
}

// steer is Vegas's rule with a step in proportion to the error, as in FAST.
func (v *vegasX) steer(sent float64, rate Rate, queue time.Duration, windowLimited bool) {
	backlog, target := rate.Bytes(queue), v.target(rate)
	switch {
	case backlog > 1.2*target:
		v.lean = min(v.lean, 0) - 1
	case backlog < 0.9*target && windowLimited && v.empty == 0:
		v.lean = max(v.lean, 0) + 1
	default:
		v.lean = 0
	}
	switch {
	case v.empty > emptyRounds:
		v.cwnd += max(target, v.cwnd*min(math.Ldexp(firstBoost, v.empty-emptyRounds-1), maxBoost, max(maxBoost/4, float64(maxStartQueue)/float64(v.watch.base))))
	case backlog < target && !windowLimited:
	case backlog < target:
		v.cwnd += stepGain * max(min(sent, v.cwnd)+target-backlog-v.cwnd, (target-backlog)/4)
		// A shortfall that lasts means that others are making way: we have less than our share.
		v.cwnd += min(max(float64(v.lean-3), 0)/2, maxHaste) * (target - backlog)
	default:
		v.cwnd += stepGain * (min(sent, v.cwnd) + target - backlog - v.cwnd)
		v.cwnd -= min(min(max(float64(-v.lean-3), 0)/2, maxHaste/4)*(backlog-target), v.cwnd/16)
	}
	if v.rival != nil {
		v.cwnd = sent + target - backlog // where to go on from when the rival leaves
	}
	if limit := v.guard.limit(); v.cwnd > limit {
		v.cwnd, v.empty = limit, 0
	}
	v.cwnd = max(v.cwnd, 3*v.mss)
}

// backOff answers congestion that the queue did not show.
func (v *vegasX) backOff(now time.Duration) {
	carried := v.delivered().Bytes(v.watch.base+v.jitter.allowance) / (1 - v.guard.random)
	if !v.starting {
		carried = max(carried, v.cwnd*cubicBeta) // a round that a burst of loss hit says little of the path
	}
	v.guard.setCeiling(min(v.cwnd, carried), v.mss, v.srtt)
	if v.starting {
		v.endStart(now)
	}
	v.cwnd = max(min(v.cwnd, v.guard.limit()), minSegments*v.mss)
}

func (v *vegasX) act(verdict verdict) {
	w := &v.watch
	switch {
	case verdict == rivalPresent && v.rival == nil:
		config := Config{MSS: int(v.mss), SRTT: v.srtt, InitialWindow: v.initial, Window: int(max(v.cwnd, w.reference.Bytes(v.srtt)/2))}
		v.rival, v.guard, v.policer, v.retreat = newContest(config), lossGuard{}, nil, retreat{}
	case verdict == pathClear:
		v.rival = nil
	case verdict == newRoute:
		v.rival, v.guard, v.policer, v.starting = nil, lossGuard{}, nil, true
		v.cwnd = max(v.cwnd, w.reference.Bytes(w.base)/4)
	}
}

func (v *vegasX) OnLoss(l Loss) {
	v.round.lost += float64(l.Bytes)
	v.watch.onLoss(l.Flow)
	if v.rival != nil {
		v.rival.OnLoss(l)
		return
	}
	if v.starting {
		return // a false cap would cut the start short, and the guard ends one that meets a policer
	}
	if v.policer == nil {
		v.policer = new(policer)
	}
	v.policer.onLoss(l, float64(l.SRTT-v.watch.base-v.jitter.allowance)/float64(v.targetDelay(v.delivered())))
}

func (v *vegasX) OnECN(f Flow) {
	if v.rival != nil {
		v.rival.OnECN(f)
		return
	}
	v.backOff(f.Now)
}

func (v *vegasX) OnTimeout(t Timeout) {
	if v.restart = 2 * v.mss; t.Count == 1 {
		v.cwnd = max(v.cwnd*cubicBeta, minSegments*v.mss)
	}
	v.round, v.last = xRound{}, xRound{}
	if v.rival != nil {
		v.rival.OnTimeout(t)
	}
}

func (v *vegasX) OnUndo(f Flow) {
	v.restart, v.round.lost = 0, 0
	if v.policer != nil {
		v.policer.spell = lossSpell{}
	}
	if v.rival != nil {
		v.rival.OnUndo(f)
	}
}

func (v *vegasX) OnIdle(i Idle) {
	v.cwnd = max(math.Ldexp(v.cwnd, -i.Halvings), min(v.cwnd, float64(v.initial)))
	v.starting, v.rival, v.policer, v.watch = true, nil, nil, watch{}
}

func (v *vegasX) Window() int {
	cwnd := v.cwnd
	if v.rival != nil {
		cwnd = max(cwnd, rivalGain*v.rival.cwnd)
	}
	if v.watch.draining {
		cwnd = min(cwnd, max(v.watch.window, 2*v.mss))
	}
	if v.restart > 0 {
		cwnd = min(cwnd, v.restart)
	}
	return int(cwnd)
}

// PacingRate keeps segments close enough together that no ACK waits for its timer, which would pass for a queue.
func (v *vegasX) PacingRate() Rate {
	rate := max(v.evenRate(), Per(v.mss, maxSpacing))
	if v.policer.caps() {
		return min(rate, v.policer.limit())
	}
	return rate
}

func (v *vegasX) evenRate() Rate {
	switch window := float64(v.Window()); {
	case v.starting || v.restart > 0:
		return Per(v.startGain()*window, v.srtt)
	case v.watch.draining:
		// The smoothed RTT still holds the queue that is going.
		return Per(avoidanceGain*window, v.watch.base)
	default:
		return Per(avoidanceGain*window, v.srtt)
	}
}
