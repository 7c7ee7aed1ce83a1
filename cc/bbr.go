package cc

import (
	"math"
	"math/rand/v2"
	"time"
)

func init() {
	Register(Algorithm{
		Name: "bbr",
		Doc:  "Paces at the measured bottleneck rate (version 1: draft-cardwell-iccrg-bbr-congestion-control-00)",
		New: func(c Config) Controller {
			return &bbr{
				mss: float64(c.MSS), cwnd: float64(c.Window), initial: float64(c.InitialWindow), burst: c.Burst,
				pacing: Per(bbrHighGain*float64(c.Window), c.SRTT), btlBw: extreme[Rate, int]{sign: 1}, random: rand.NewPCG(c.Seed, 0),
			}
		},
	})
}

const (
	bbrHighGain      = 2 / math.Ln2
	bbrFilterRounds  = 10
	bbrRTpropLife    = 10 * time.Second
	bbrProbeRTTSpell = 200 * time.Millisecond
)

var bbrCycle = [...]float64{1.25, 0.75, 1, 1, 1, 1, 1, 1}

type bbrState int

const (
	bbrStartup bbrState = iota
	bbrDrain
	bbrProbeBW
	bbrProbeRTT
)

// bbr follows section 4 of the draft, and its names.
type bbr struct {
	Base
	state                         bbrState
	mss, initial, cwnd, priorCwnd float64
	burst                         time.Duration
	pacing                        Rate
	btlBw                         extreme[Rate, int]
	rtProp, rtPropStamp           time.Duration
	round                         int
	fullBw                        Rate
	fullBwCount                   int
	cycleIndex                    int
	cycleStamp, probeRTTDone      time.Duration
	probeRTTRound                 int
	lost, recovering, timedOut    bool
	conserveUntil                 int
	random                        *rand.PCG
}

func (b *bbr) Traits() Traits   { return Traits{ExactWindow: true} }
func (b *bbr) filledPipe() bool { return b.fullBwCount >= 3 }

func (b *bbr) gains() (pacing, cwnd float64) {
	switch b.state {
	case bbrStartup:
		return bbrHighGain, bbrHighGain
	case bbrDrain:
		return 1 / bbrHighGain, bbrHighGain
	case bbrProbeBW:
		return bbrCycle[b.cycleIndex], 2
	}
	return 1, 1
}

func (b *bbr) inflight(gain float64) float64 {
	if b.rtProp == 0 || b.btlBw.best() == 0 {
		return b.initial
	}
	quantum := min(max(b.pacing.Bytes(b.burst), b.mss), 64<<10)
	return gain*b.btlBw.best().Bytes(b.rtProp) + 3*quantum
}

func (b *bbr) OnAck(a Ack) {
	if b.mss = float64(a.MSS); a.NewRound {
		b.round++
	}
	// Samples from ProbeRTT, like those of an idle application, can only raise the estimate.
	limited := a.AppLimited || b.state == bbrProbeRTT
	if a.DeliveryRate > 0 && (!limited || a.DeliveryRate >= b.btlBw.best()) {
		b.btlBw.add(a.DeliveryRate, b.round, b.round-bbrFilterRounds+1)
	}
	b.advanceCycle(a)
	if a.NewRound && !limited && !b.filledPipe() {
		if b.fullBwCount++; b.btlBw.best() >= b.fullBw*1.25 {
			b.fullBw, b.fullBwCount = b.btlBw.best(), 0
		}
	}
	if b.state == bbrStartup && b.filledPipe() {
		b.state = bbrDrain
	}
	if b.state == bbrDrain && float64(a.InFlight) <= b.inflight(1) {
		b.enterProbeBW(a.Now)
	}
	b.updateRTprop(a)

	pacingGain, cwndGain := b.gains()
	if rate := Rate(pacingGain) * b.btlBw.best(); b.filledPipe() || rate > b.pacing {
		b.pacing = rate
	}
	b.setCwnd(a, b.inflight(cwndGain))
}

func (b *bbr) enterProbeBW(now time.Duration) {
	// Any phase but the one that drains.
	b.state, b.cycleStamp, b.cycleIndex = bbrProbeBW, now, int(2+b.random.Uint64()%7)%len(bbrCycle)
}

func (b *bbr) advanceCycle(a Ack) {
	gain, before := bbrCycle[b.cycleIndex], float64(a.InFlight+a.Bytes)
	over := a.Now-b.cycleStamp > b.rtProp
	switch {
	case gain > 1:
		over = over && (b.lost || before >= b.inflight(gain))
	case gain < 1:
		over = over || before <= b.inflight(1)
	}
	if b.lost = false; b.state == bbrProbeBW && over {
		b.cycleIndex, b.cycleStamp = (b.cycleIndex+1)%len(bbrCycle), a.Now
	}
}

func (b *bbr) updateRTprop(a Ack) {
	expired := b.rtProp > 0 && a.Now > b.rtPropStamp+bbrRTpropLife
	if a.RTT > 0 && (b.rtProp == 0 || a.RTT < b.rtProp || expired) {
		b.rtProp, b.rtPropStamp = a.RTT, a.Now
	}
	switch {
	case b.state != bbrProbeRTT:
		if expired {
			b.saveCwnd()
			b.state, b.probeRTTDone = bbrProbeRTT, 0
		}
	case b.probeRTTDone == 0:
		if float64(a.InFlight) <= minSegments*b.mss {
			b.probeRTTDone, b.probeRTTRound = a.Now+bbrProbeRTTSpell, b.round
		}
	case b.round > b.probeRTTRound && a.Now > b.probeRTTDone:
		b.rtPropStamp, b.cwnd, b.state = a.Now, max(b.cwnd, b.priorCwnd), bbrStartup
		if b.filledPipe() {
			b.enterProbeBW(a.Now)
		}
	}
}

func (b *bbr) saveCwnd() {
	if !b.recovering && !b.timedOut && b.state != bbrProbeRTT {
		b.priorCwnd = 0
	}
	b.priorCwnd = max(b.priorCwnd, b.cwnd)
}

func (b *bbr) setCwnd(a Ack, target float64) {
	if b.recovering && !a.InRecovery || b.timedOut && a.NewRound && a.Outstanding <= a.InFlight {
		b.OnUndo(a.Flow)
	}
	switch acked := float64(a.Bytes); {
	case b.recovering && b.round < b.conserveUntil:
		b.cwnd = max(b.cwnd, float64(a.InFlight)+acked)
	case b.filledPipe():
		b.cwnd = min(b.cwnd+acked, target)
	case b.cwnd < target:
		b.cwnd += acked
	}
	if b.cwnd = max(b.cwnd, minSegments*b.mss); b.state == bbrProbeRTT {
		b.cwnd = minSegments * b.mss
	}
}

func (b *bbr) OnLoss(l Loss) {
	if b.lost = true; b.recovering {
		b.cwnd = max(b.cwnd-float64(l.Bytes), b.mss)
		return
	}
	b.saveCwnd()
	b.recovering, b.conserveUntil, b.cwnd = true, b.round+1, float64(l.InFlight)+b.mss
}

func (b *bbr) OnTimeout(Timeout) {
	b.saveCwnd()
	b.cwnd, b.recovering, b.timedOut = b.mss, false, true
}

// OnUndo restores the window, as the end of any recovery does.
func (b *bbr) OnUndo(Flow) { b.cwnd, b.recovering, b.timedOut = max(b.cwnd, b.priorCwnd), false, false }

func (b *bbr) Window() int      { return int(b.cwnd) }
func (b *bbr) PacingRate() Rate { return b.pacing }
