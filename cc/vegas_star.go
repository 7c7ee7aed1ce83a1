package cc

import "time"

func init() {
	Register(Algorithm{
		Name:   "vegas-star",
		Doc:    "Vegas whose slow start measures the bottleneck's rate and spreads its growth (Brakmo and Peterson III-C)",
		Params: vegasParams,
		Check:  checkVegas,
		New: func(c Config) Controller {
			return &vegasStar{vegas: newVegas(c), tick: c.Tick, spacing: ackSpacing{segments: 3}}
		},
	})
}

// vegasStar sets ssthresh from the spacing of four ACKs. And where slow start
// would send a second segment with each ACK, at twice the bottleneck's rate, it
// sends those after the round's ACKs, at that rate.
type vegasStar struct {
	*vegas
	opener
	tick    time.Duration
	spacing ackSpacing
	rate    Rate
	// lossy says that ssthresh now comes from a loss, which outranks an estimate.
	lossy bool
}

func (v *vegasStar) OnAck(a Ack) {
	if r, ok := v.measure(a); ok {
		v.avoid(r.diff)
	}
	if !v.slowStart() || !v.carefulStart {
		v.left = 0
		v.grow(a)
		return
	}
	if rate, ok := v.spacing.onAck(a); ok && !v.lossy && v.meter.baseRTT > 0 {
		v.rate, v.ssthresh = rate, max(rate.Bytes(v.meter.baseRTT), v.cwnd)
	}
	// A timer that cannot divide the round trip cannot spread anything over it.
	if v.rate == 0 || v.tick > a.SRTT/4 {
		v.grow(a)
		return
	}
	if v.growing && v.mayGrow(a) {
		if a.NewRound {
			v.gap = time.Duration(v.mss / float64(v.rate) * float64(time.Second))
			v.next = a.Now + min(time.Duration(v.cwnd/v.mss)*v.gap, a.SRTT)
		}
		v.left += a.Bytes / a.MSS
	}
}

func (v *vegasStar) OnTick(f Flow) { v.open(&v.window, f.Now) }

func (v *vegasStar) OnLoss(l Loss) {
	v.lossy, v.left = true, 0
	v.vegas.OnLoss(l)
}

func (v *vegasStar) OnTimeout(t Timeout) {
	v.lossy, v.left = true, 0
	v.vegas.OnTimeout(t)
}

// PacingRate is zero in the first slow start, where the ACKs must show the path's spacing.
func (v *vegasStar) PacingRate() Rate {
	if v.slowStart() && !v.lossy {
		return 0
	}
	return v.vegas.PacingRate()
}
