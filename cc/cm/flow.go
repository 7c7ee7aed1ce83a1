package cm

import (
	"math"
	"slices"
	"time"

	"github.com/vegas-tcp/vegas/cc"
)

const (
	// burstTime is how much of its share a flow may send at once, which also makes up for a late timer.
	burstTime = time.Millisecond
	// rateStep is the change in a share that is worth a callback.
	rateStep    = 0.05
	maxRequests = 1 << 16
	// maxReport bounds a count of bytes from an application.
	maxReport = 1 << 30
)

// Estimate is what the manager knows for a flow.
type Estimate struct {
	// Rate is the flow's share.
	Rate cc.Rate
	// RTT is smoothed. It is zero until there is a sample.
	RTT time.Duration
	// Controller is the one that runs the shared window.
	Controller string
}

// Congestion is what an application has seen of it.
type Congestion int

// The kinds of congestion.
const (
	None Congestion = iota
	// Transient is some loss, such as duplicate ACKs show.
	Transient
	// Persistent is the loss of everything for a while, such as a timeout shows.
	Persistent
	// ECN is a mark.
	ECN
)

// Feedback is what an application has learnt from its own acknowledgments.
type Feedback struct {
	// Sent is how many bytes it is about, and Received how many of them arrived.
	Sent, Received int
	Congestion     Congestion
	// RTT is zero if there is no sample.
	RTT time.Duration
}

// Flow is one stream of datagrams (section 3.3.2). After Close its methods do nothing.
type Flow struct {
	member
	options Options
	prober  *prober
	closed  bool

	// requests wait for a grant, and grants for their Notify.
	requests, grants int
	tokens           float64
	filledAt         time.Duration
	// unreported is what was sent and not yet covered by an Update.
	unreported int
	told       cc.Rate
}

// Query returns the current estimate.
func (f *Flow) Query() Estimate {
	if f.closed {
		return Estimate{}
	}
	return Estimate{f.share(), f.group.srtt, f.group.name()}
}

// Request asks for one call of OnGrant.
func (f *Flow) Request() {
	if f.options.OnGrant != nil {
		f.requests = min(f.requests+1, maxRequests)
	}
}

// Notify reports that n bytes were sent, with or without a grant. Zero gives a grant back.
func (f *Flow) Notify(now time.Duration, n int) {
	if f.closed {
		return
	}
	g := f.group
	if n = min(max(n, 0), maxReport); f.grants > 0 {
		f.grants, f.tokens = f.grants-1, f.tokens+float64(g.packet-n)
	}
	if n == 0 {
		return
	}
	if f.unreported = min(f.unreported+n, maxReport); f.prober != nil {
		f.prober.onSent(now, n)
	}
	g.await(now)
	g.onSent(now, &f.member, n, false)
}

// Update passes on the application's own feedback, which should come at least once a round trip.
func (f *Flow) Update(now time.Duration, fb Feedback) {
	if f.closed {
		return
	}
	g := f.group
	sent := min(max(fb.Sent, 0), f.unreported)
	received := min(max(fb.Received, 0), sent)
	f.unreported -= sent
	g.sampleRTT(fb.RTT)
	if fb.Congestion == None && received < sent {
		fb.Congestion = Transient
	}
	if fb.Congestion != None {
		g.onLoss(now, now-g.rtt(), fb.Congestion, sent-received, nil)
	}
	// A probed flow's deliveries are counted already.
	if received > 0 && f.prober == nil {
		g.onDelivery(now, now-g.rtt(), received, fb.RTT, max(g.halfLife(), 2*g.rtt()))
	}
}

// Close gives the flow's share to the others.
func (f *Flow) Close() {
	if f.closed {
		return
	}
	g, m := f.group, f.group.manager
	f.closed = true
	m.datagramFlows--
	g.leave(&f.member)
	if p := f.prober; p != nil {
		if p.users--; p.users == 0 {
			g.probers = slices.DeleteFunc(g.probers, func(other *prober) bool { return other == p })
		}
	}
	if g.flows = slices.DeleteFunc(g.flows, func(other *Flow) bool { return other == f }); len(g.flows) == 0 {
		m.timed, g.ageAt = slices.DeleteFunc(m.timed, func(other *group) bool { return other == g }), Never
	}
}

func (f *Flow) rateChanged() bool {
	return f.options.OnRate != nil && math.Abs(float64(f.share()-f.told)) > rateStep*float64(f.told)
}

func (f *Flow) deadline() time.Duration {
	switch {
	case f.rateChanged():
		return f.filledAt
	case f.requests == 0:
		return Never
	}
	wait := (float64(f.group.packet) - f.tokens) / float64(f.share())
	return f.filledAt + time.Duration(math.Ceil(min(max(wait, 0), 3600)*1e9))
}

func (f *Flow) tick(now time.Duration) {
	share, packet := f.share(), float64(f.group.packet)
	f.tokens, f.filledAt = min(f.tokens+share.Bytes(now-f.filledAt), packet+max(packet, share.Bytes(2*burstTime))), now
	// The margin is for rounding, which must not leave a deadline that is due with nothing to do.
	for f.requests > 0 && f.tokens >= packet-1e-6 && !f.closed {
		f.requests, f.grants, f.tokens = f.requests-1, min(f.grants+1, maxRequests), f.tokens-packet
		before := f.tokens
		if f.options.OnGrant(now); f.tokens >= before+packet {
			f.tokens-- // a grant that is given back and asked for again must not spin
		}
	}
	if !f.closed && f.rateChanged() {
		f.told = f.share()
		f.options.OnRate(now, f.Query())
	}
}
