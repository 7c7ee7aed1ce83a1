package cc

import "time"

const (
	// vegasStarTrainSegments is how many segments lie between the first and the last of the paper's four ACKs.
	vegasStarTrainSegments = 3
	// vegasStarMinTicks is how many timer ticks must fit in a round trip for growth to be spread over it.
	vegasStarMinTicks = 4
)

func init() {
	Register(Algorithm{
		Name:   "vegas-star",
		Doc:    "Vegas whose slow start measures the bottleneck's rate and spreads its growth (Brakmo and Peterson III-C)",
		Params: vegasParams,
		Check:  checkVegas,
		New: func(c Config) Controller {
			return &vegasStar{vegas: newVegas(c), tick: c.Tick, spacing: ackSpacing{segments: vegasStarTrainSegments}}
		},
	})
}

// vegasStar is the paper's Vegas*. It estimates the bottleneck's rate from the
// spacing of four ACKs, and sets ssthresh from that. Plain slow start sends two
// segments for each ACK, which is twice the bottleneck's rate. Vegas* sends one,
// and sends the others after the round's ACKs, at the estimated rate.
type vegasStar struct {
	*vegas
	opener
	tick    time.Duration
	spacing ackSpacing
	rate    Rate
	// sawLoss says that a loss has set ssthresh, which no estimate may then replace.
	sawLoss bool
}

func (v *vegasStar) OnAck(a Ack) {
	r, decide := v.measure(a)
	if decide {
		v.avoid(r.diff)
	}
	if !v.slowStart() || !v.modifiedSlowStart {
		v.cancel()
		v.grow(a)
		return
	}
	v.estimate(a)
	canSpread := v.rate != 0 && v.tick <= a.SRTT/vegasStarMinTicks
	if !canSpread {
		v.grow(a)
	} else if v.growing && v.mayGrow(&a) {
		v.scheduleGrowth(a)
	}
}

// estimate sets ssthresh to the bandwidth-delay product, when a gives a new rate.
func (v *vegasStar) estimate(a Ack) {
	rate, ok := v.spacing.onAck(a)
	if ok && !v.sawLoss && v.meter.baseRTT > 0 {
		v.rate = rate
		v.ssthresh = max(rate.Bytes(v.meter.baseRTT), v.cwnd)
	}
}

// scheduleGrowth puts off the growth that a has earned until the round's ACKs are in.
func (v *vegasStar) scheduleGrowth(a Ack) {
	if a.NewRound {
		v.gap = timeToSend(v.mss, v.rate)
		ackTrain := time.Duration(v.cwnd/v.mss) * v.gap
		v.next = a.Now + min(ackTrain, a.SRTT)
	}
	v.pending += a.Bytes / a.MSS
}

func (v *vegasStar) OnTick(f Flow) { v.open(&v.window, f.Now) }

func (v *vegasStar) OnLoss(l Loss) {
	v.sawLoss = true
	v.cancel()
	v.vegas.OnLoss(l)
}

func (v *vegasStar) OnTimeout(t Timeout) {
	v.sawLoss = true
	v.cancel()
	v.vegas.OnTimeout(t)
}

// PacingRate is zero in the first slow start, where the ACKs must show the path's spacing.
func (v *vegasStar) PacingRate() Rate {
	if v.slowStart() && !v.sawLoss {
		return 0
	}
	return v.vegas.PacingRate()
}
