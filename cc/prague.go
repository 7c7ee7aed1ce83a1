package cc

import "time"

func init() {
	Register(Algorithm{
		Name:        "prague",
		Doc:         "Cuts by the share of packets that are marked, for L4S queues (draft-briscoe-iccrg-prague-congestion-control)",
		L4SFallback: "newreno",
		New:         func(c Config) Controller { return newPrague(c) },
	})
}

// The constants of the draft.
const (
	// pragueGain is g, the weight of one round in alpha.
	pragueGain = 1.0 / 16
	// A flow with a shorter RTT than pragueRefRTT takes only the rate of a flow with that RTT.
	pragueRefRTT = 25 * time.Millisecond
	// That starts after pragueRefAfterRounds, so that short flows stay quick.
	pragueRefAfterRounds = 500
)

// prague follows section 2 of the draft. It answers a loss as Reno does.
type prague struct {
	window
	inFlight float64
	rounds   int

	// alpha is the moving average of the share of bytes that were marked.
	alpha float64
	// acked and marked count bytes since alpha was updated, at updatedAt.
	acked, marked float64
	updatedAt     time.Duration

	// The draft's CWR state, in which marks cause no other cut, began at cutAt,
	// when cutDelivered bytes had arrived.
	inCWR        bool
	cutAt        time.Duration
	cutDelivered int64
}

// newPrague starts alpha at 1, as DCTCP does, so that the first mark undoes slow start's last doubling.
func newPrague(c Config) *prague { return &prague{window: newWindow(c), alpha: 1} }

// shortestRound is how long a round must last at least, for alpha and for the CWR state.
func (p *prague) shortestRound() time.Duration {
	if p.rounds < pragueRefAfterRounds {
		return 0
	}
	return pragueRefRTT
}

func (p *prague) OnAck(a Ack) {
	p.observe(&a.Flow)
	p.inFlight = float64(a.InFlight)
	if a.NewRound {
		p.rounds++
	}
	p.updateAlpha(a)

	sentSinceCut := a.Flight.Delivered > 0 && a.Delivered-int64(a.Flight.Delivered) >= p.cutDelivered
	if sentSinceCut && a.Now-p.cutAt >= p.shortestRound() {
		p.inCWR = false
	}
	if a.Marked > 0 && !p.inCWR && !a.InRecovery {
		p.shrink(p.cwnd * p.alpha / 2)
		p.inCWR = true
		p.cutAt = a.Now
		p.cutDelivered = a.Delivered
	}
	p.grow(a)
}

func (p *prague) updateAlpha(a Ack) {
	p.acked += float64(a.Bytes)
	p.marked += float64(a.Marked)
	if !a.NewRound || p.acked == 0 || a.Now-p.updatedAt < p.shortestRound() {
		return
	}
	p.alpha += pragueGain * (min(p.marked/p.acked, 1) - p.alpha)
	p.acked = 0
	p.marked = 0
	p.updatedAt = a.Now
}

// grow goes on in the CWR state too, but only for the bytes that were not marked.
func (p *prague) grow(a Ack) {
	if !p.mayGrow(&a) {
		return
	}
	unmarked := p.growSlowStart(float64(max(a.Bytes-a.Marked, 0)))
	perRound := p.mss
	if reference := p.shortestRound(); p.srtt < reference {
		m := float64(reference) / float64(max(p.srtt, 1))
		perRound /= m * m
	}
	p.cwnd += perRound * min(unmarked/p.cwnd, 1)
}

func (p *prague) OnLoss(l Loss) {
	if l.NewEvent {
		p.cutTo(p.used(l.Flow) * renoBeta)
	}
}

// OnECN comes only from a sender that cannot count marks, such as the Congestion Manager.
func (p *prague) OnECN(Flow) { p.cutForMark(p.cwnd * renoBeta) }

func (p *prague) OnTimeout(t Timeout) {
	p.inFlight = float64(t.InFlight)
	p.restart(t, renoBeta, lossWindowSegments)
}

// PacingRate has no margin outside slow start, since a margin would show as spikes of delay.
func (p *prague) PacingRate() Rate {
	rate := Per(max(p.cwnd, p.inFlight), p.srtt)
	if p.cwnd < p.ssthresh/2 {
		return slowStartGain * rate
	}
	return rate
}
