package cm

import (
	"cmp"
	"math"
	"net/netip"
	"time"

	"github.com/vegas-tcp/vegas/cc"
)

const (
	// guessedRTT stands in until there is a sample, and firstPatience is how long that may take.
	guessedRTT, firstPatience = 200 * time.Millisecond, time.Second
	// minHalfLife keeps a pause of the scheduler from passing for silence on a short path.
	minHalfLife = 10 * time.Millisecond
	maxHalvings = 30
	maxRTT      = time.Minute
)

// group is all that goes to one host, and its controller (section 3.3.1).
type group struct {
	manager *Manager
	host    netip.Addr
	spec    *cc.Spec
	control cc.Controller
	packet  int

	srtt, minRTT time.Duration
	// A round and the response to a loss each end with feedback about data sent after they began.
	roundAt, cutAt time.Duration
	// cutBy is the connection whose loss caused the last cut, and which may take it back.
	cutBy *member
	// delivered counts the bytes of this round, and deliveryRate is the last round's.
	delivered    int
	deliveryRate cc.Rate

	// The rate is halved so many times for want of feedback, and next at ageAt.
	halvings int
	ageAt    time.Duration
	// sentAt is when a datagram flow last sent, and heardAt when there was last any feedback.
	sentAt, heardAt time.Duration

	scheduler
	flows   []*Flow
	probers []*prober
}

func newGroup(m *Manager, now time.Duration, host netip.Addr, spec *cc.Spec) *group {
	g := &group{manager: m, host: host, packet: m.config.Packet, ageAt: Never, cutAt: math.MinInt64, heardAt: now}
	g.periodAt = now
	g.startController(spec, 0)
	return g
}

func (g *group) startController(spec *cc.Spec, window int) {
	m := g.manager
	g.spec, g.control = spec, spec.New(cc.Config{
		MSS: g.packet, InitialWindow: m.config.InitialWindow * g.packet, Window: window, SRTT: g.srtt,
		Burst: burstTime, Tick: burstTime, Seed: m.random.Uint64(),
	})
}

func (g *group) stale(now time.Duration) bool { return len(g.members) == 0 && now-g.heardAt > memory }

func (g *group) rtt() time.Duration { return cmp.Or(g.srtt, guessedRTT) }

func (g *group) halfLife() time.Duration { return max(cmp.Or(g.minRTT, guessedRTT), minHalfLife) }

// rate spreads the window over the round trip. It never falls below a packet a second, which keeps feedback coming.
func (g *group) rate() cc.Rate {
	// A byte is in the window until there is news of it, which takes half a gap between probes longer than an ACK.
	loop := g.rtt()
	if len(g.probers) > 0 {
		loop += loop / (2 * probesPerRTT)
	}
	// TCP cannot send a part of a segment either.
	rate := cc.Per(float64(max(g.control.Window()/g.packet, 1)*g.packet), loop)
	if pacing := g.control.PacingRate(); pacing > 0 {
		rate = min(rate, pacing)
	}
	return max(rate/cc.Rate(int(1)<<g.halvings), cc.Rate(g.packet))
}

func (g *group) sampleRTT(rtt time.Duration) {
	if rtt <= 0 {
		return
	}
	if rtt = min(max(rtt, time.Microsecond), maxRTT); g.srtt == 0 {
		g.srtt, g.minRTT = rtt, rtt
	}
	// There are few samples in a round trip, so each counts for more than in TCP.
	g.srtt, g.minRTT = g.srtt+(rtt-g.srtt)/4, min(g.minRTT, rtt)
}

// state describes the group as if it were one connection with its window in flight.
func (g *group) state(now time.Duration) cc.Flow {
	window := g.control.Window()
	return cc.Flow{Now: now, MSS: g.packet, SRTT: g.srtt, InFlight: window, PeakFlight: window, Outstanding: window}
}

func (g *group) onSent(now time.Duration, m *member, n int, again bool) {
	g.count(now, m, n)
	g.control.OnSent(cc.Sent{Flow: g.state(now), Bytes: n, Retransmission: again})
}

// await starts the wait for feedback on a datagram.
func (g *group) await(now time.Duration) {
	if g.sentAt = now; g.ageAt != Never {
		return
	}
	if g.ageAt = now + g.srtt + max(g.halfLife(), g.srtt); g.srtt == 0 {
		g.ageAt = now + firstPatience
	}
}

// onDelivery takes the news that n bytes, sent up to sentAt, have arrived. More is due within patience.
func (g *group) onDelivery(now, sentAt time.Duration, n int, rtt, patience time.Duration) {
	if g.halvings > 0 {
		// The controller takes over the decay, and climbs back by slow start.
		g.control.OnIdle(cc.Idle{Flow: g.state(now), Halvings: g.halvings})
		g.halvings = 0
	}
	if g.heardAt, g.ageAt = now, Never; len(g.flows) > 0 && g.sentAt > sentAt {
		g.ageAt = now + patience
	}
	g.review(now)
	if n <= 0 {
		return
	}
	g.delivered += n
	ack := cc.Ack{Flow: g.state(now), Bytes: n, RTT: rtt, NewRound: sentAt >= g.roundAt, InRecovery: sentAt < g.cutAt, WindowLimited: g.wanted(now)}
	if ack.NewRound {
		g.deliveryRate, g.delivered, g.roundAt = cc.Per(float64(g.delivered), now-g.roundAt), 0, now
	}
	if ack.DeliveryRate, ack.AppLimited = g.deliveryRate, !ack.WindowLimited; ack.AppLimited {
		ack.InFlight, ack.PeakFlight = 0, 0
	}
	g.control.OnAck(ack)
}

// onLoss cuts once for all the flows that lost data from the same window.
func (g *group) onLoss(now, sentAt time.Duration, kind Congestion, n int, by *member) {
	state, news := g.state(now), sentAt >= g.cutAt
	if news {
		g.cutAt, g.cutBy = now, by
	}
	if !g.anyHungry() {
		// The cut starts from what was in use (RFC 7661 section 4.4.1).
		state.InFlight = int(g.use.Bytes(g.rtt()))
		state.PeakFlight, state.Outstanding = state.InFlight, state.InFlight
	}
	switch {
	case kind == Transient:
		g.control.OnLoss(cc.Loss{Flow: state, Bytes: n, NewEvent: news})
	case !news:
	case kind == ECN:
		g.control.OnECN(state)
	default:
		g.control.OnTimeout(cc.Timeout{Flow: state, Count: 1})
	}
}

func (g *group) deadline() time.Duration {
	at := g.ageAt
	if g.settling {
		at = min(at, g.periodAt+g.period())
	}
	for _, p := range g.probers {
		at = min(at, p.probeAt)
	}
	for _, f := range g.flows {
		at = min(at, f.deadline())
	}
	return at
}

func (g *group) tick(now time.Duration) {
	// The half-life is the minimum RTT, since the smoothed one grows with the congestion.
	for ; g.ageAt <= now; g.ageAt += g.halfLife() {
		if g.halvings == maxHalvings || g.rate() <= cc.Rate(g.packet) {
			g.ageAt = Never
			break
		}
		g.halvings++
	}
	g.review(now)
	for _, p := range g.probers {
		p.tick(now)
	}
	for i := 0; i < len(g.flows); i++ { // a callback may change the list
		g.flows[i].tick(now)
	}
}
