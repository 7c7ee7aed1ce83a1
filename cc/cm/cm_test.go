package cm

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	ms     = time.Millisecond
	oneWay = 20 * ms
	packet = 1000
	// pathRate is in bytes per second.
	pathRate = 1e6
)

var near, far = netip.MustParseAddrPort("192.0.2.1:7"), netip.MustParseAddrPort("192.0.2.2:7")

// rig is a manager, a drop-tail path and a responder in virtual time.
type rig struct {
	*testing.T
	clock     clock.Virtual
	timer     clock.Timer
	manager   *Manager
	responder *Responder
	random    *rand.Rand
	busyUntil time.Duration
	probes    int
	// fault gives the extra delay of each copy of a message that gets through.
	fault func(data bool) []time.Duration
	// tamper sees each response on its way back.
	tamper func(*message)
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, responder: NewResponder(0), random: rand.New(rand.NewPCG(1, 2)), tamper: func(*message) {}}
	r.fault = func(bool) []time.Duration { return []time.Duration{0} }
	r.manager = NewManager(Config{Packet: packet, Send: func(_ netip.AddrPort, probe []byte) {
		r.probes++
		r.forward(0, func() {
			response := parse(r.responder.Answer(near, probe))
			r.tamper(&response)
			for _, extra := range r.fault(false) {
				r.after(oneWay+extra, func() { r.manager.Receive(r.now(), far, response.bytes()) })
			}
		})
	}})
	r.timer = r.clock.NewTimer(func() { r.manager.Tick(r.now()) })
	return r
}

func (r *rig) now() time.Duration { return time.Duration(r.clock.Now()) }

func (r *rig) after(d time.Duration, f func()) { r.clock.NewTimer(f).Set(r.clock.Now().Add(d)) }

func (r *rig) forward(size int, arrive func()) {
	if wait := r.busyUntil - r.now(); size > 0 && wait > 2*oneWay {
		return
	}
	r.busyUntil = max(r.busyUntil, r.now()) + time.Duration(float64(size)/pathRate*1e9)
	for _, extra := range r.fault(size > 0) {
		r.after(r.busyUntil-r.now()+oneWay+extra, arrive)
	}
}

func (r *rig) run(d time.Duration) {
	over := false
	for r.after(d, func() { over = true }); !over; r.clock.Step() {
		r.timer.Set(clock.Instant(r.manager.Deadline()))
	}
}

type source struct {
	*Flow
	arrived int
}

// open starts a flow that asks for a packet every gap, or without a gap as often as it may.
func (r *rig) open(o Options, gap time.Duration) *source {
	s := new(source)
	o.OnGrant = func(now time.Duration) {
		r.forward(packet, func() { s.arrived += packet; r.responder.Notify(r.now(), near, packet) })
		if s.Notify(now, packet); gap == 0 {
			s.Request()
		}
	}
	var err error
	if s.Flow, err = r.manager.Open(r.now(), far, o); err != nil {
		r.Fatal(err)
	}
	var ask func()
	ask = func() {
		if s.Request(); gap > 0 {
			r.after(gap, ask)
		}
	}
	ask()
	return s
}

// shares returns what each source gets of the path over some seconds.
func (r *rig) shares(seconds int, sources ...*source) (shares []float64) {
	for _, s := range sources {
		s.arrived = 0
	}
	r.run(time.Duration(seconds) * time.Second)
	for _, s := range sources {
		shares = append(shares, float64(s.arrived)/pathRate/float64(seconds))
	}
	return shares
}

func (r *rig) within(what string, got, low, high float64) {
	r.Helper()
	if !(got >= low && got <= high) {
		r.Errorf("%s is %.3f, want %.3f to %.3f", what, got, low, high)
	}
}

func TestOneFlowFillsThePathWithAFewProbes(t *testing.T) {
	for control, mostDelay := range map[string]time.Duration{"": 85 * ms, "cubic": 85 * ms, "vegas": 50 * ms, "vegas-a": 85 * ms} {
		r := newRig(t)
		s := r.open(Options{Controller: control}, 0)
		r.run(10 * time.Second)
		r.probes = 0
		r.within(control+" use", r.shares(20, s)[0], 0.9, 1.001)
		r.within(control+" RTT", s.Query().RTT.Seconds(), 0.04, mostDelay.Seconds())
		r.within(control+" probes in 80 ms", float64(r.probes)/20*0.08, 3.9, 8.1)
	}
}

func TestWeightsAndWhatIsLeftUnused(t *testing.T) {
	r := newRig(t)
	one, three, trickle := r.open(Options{}, 0), r.open(Options{Weight: 3}, 0), r.open(Options{Weight: 10}, 10*ms)
	r.run(5 * time.Second)
	shares := r.shares(30, one, three, trickle)
	r.within("3:1", shares[1]/shares[0], 2.9, 3.1)
	r.within("the trickle", shares[2], 0.095, 0.101)
	r.within("the others", shares[0]+shares[1], 0.8, 0.91)
	three.Close()
	trickle.Close()
	r.within("the last one", r.shares(30, one)[0], 0.9, 1.001)
}

func TestTheRateHalvesEveryMinimumRTTAndRecovers(t *testing.T) {
	r := newRig(t)
	var told cc.Rate
	s := r.open(Options{Controller: "vegas", OnRate: func(_ time.Duration, e Estimate) { told = e.Rate }}, 0)
	r.run(10 * time.Second)
	r.tamper = func(m *message) { m.kind = 0 }
	r.run(oneWay) // the last response arrives
	before := told
	for halvings := 1; halvings <= 6; halvings++ {
		r.run(2 * oneWay)
		r.within("halvings", math.Log2(float64(before/told)), float64(halvings)-0.1, float64(halvings)+0.1)
	}
	r.run(10 * time.Second)
	r.probes = 0
	r.within("packets a second", r.shares(60, s)[0]*pathRate/packet, 0.9, 1.1)
	r.within("probes a second", float64(r.probes)/60, 0.9, 1.1)
	r.tamper = func(*message) {}
	r.run(5 * time.Second)
	r.within("use afterwards", r.shares(10, s)[0], 0.85, 1.001)
}

func TestFeedbackSurvivesAnUnreliablePath(t *testing.T) {
	for name, fault := range map[string]func(r *rig, data bool) []time.Duration{
		"lost": func(r *rig, data bool) []time.Duration {
			return make([]time.Duration, map[bool]int{true: 1}[data || r.random.IntN(20) > 0])
		},
		"duplicated": func(r *rig, _ bool) []time.Duration { return []time.Duration{0, 3 * ms}[:1+r.random.IntN(50)/49] },
		"reordered": func(r *rig, _ bool) []time.Duration {
			return []time.Duration{time.Duration(r.random.IntN(4000)) * time.Microsecond}
		},
	} {
		r := newRig(t)
		r.fault = func(data bool) []time.Duration { return fault(r, data) }
		s := r.open(Options{}, 0)
		// Both the probes' numbers and the count soon wrap.
		s.prober.number = math.MaxUint32 - 100
		r.responder.Notify(0, near, 1)
		r.responder.senders[near].count = math.MaxUint64 - 1e6
		r.run(10 * time.Second)
		r.within(name+": use", r.shares(30, s)[0], 0.85, 1.03)
		r.within(name+": estimate", float64(s.Query().Rate)/pathRate, 0.4, 1.3)
	}
}

func TestARestartedResponderIsFollowed(t *testing.T) {
	r := newRig(t)
	s := r.open(Options{}, 0)
	r.run(10 * time.Second)
	r.responder = NewResponder(77)
	r.within("use", r.shares(5, s)[0], 0.85, 1.001)
}

func TestForgedResponsesCannotRaiseTheRate(t *testing.T) {
	for name, forge := range map[string]func(*message){
		"a guessed nonce":    func(m *message) { m.nonce++ },
		"a future probe":     func(m *message) { m.number += 1000 },
		"more than was sent": func(m *message) { m.count = uint64(m.number) << 30 },
		"new epochs":         func(m *message) { m.epoch = m.number },
		"nobody counts":      func(m *message) { m.epoch, m.count = 0, 0 },
	} {
		r := newRig(t)
		r.tamper = forge
		s := r.open(Options{}, 0)
		r.run(20 * time.Second)
		r.within(name, float64(s.Query().Rate), packet, 2*packet)
		r.within(name+": pending probes", float64(s.prober.pending.Len()), 0, maxPending)
	}
}

func TestOwnFeedback(t *testing.T) {
	for congestion, want := range map[Congestion]float64{None: 2, Transient: 0.5, ECN: 0.5, Persistent: 0.1} {
		m := NewManager(Config{Packet: packet})
		f, err := m.Open(0, netip.AddrPortFrom(far.Addr(), 0), Options{})
		if err != nil {
			t.Fatal(err)
		}
		f.Notify(0, 10*packet)
		// It claims more than it sent.
		f.Update(100*ms, Feedback{Sent: 1e9, Received: 1e9, Congestion: congestion, RTT: 100 * ms})
		if got := f.Query().Rate.Bytes(100*ms) / (10 * packet); math.Abs(got-want) > 1e-9 {
			t.Errorf("congestion %d changes the window by %v, want %v", congestion, got, want)
		}
	}
}

func TestAnIdleFlowCostsNothingAndWhatIsKnownIsKeptForAWhile(t *testing.T) {
	r := newRig(t)
	s := r.open(Options{}, 0)
	r.run(10 * time.Second)
	s.requests = 0
	if r.run(time.Second); r.manager.Deadline() != Never {
		t.Error("the manager still has a deadline")
	}
	s.Close()
	for wait, want := range []time.Duration{40 * ms, 0} {
		r.run(time.Duration(wait) * 2 * memory)
		c := r.manager.Join(r.now(), far.Addr(), Options{Weight: 1}, 0)
		if got := c.group.minRTT.Round(10 * ms); got != want || (c.Window() > 30*packet) != (want > 0) {
			t.Errorf("a connection starts with a window of %d and an RTT of %v", c.Window(), got)
		}
		c.Close()
	}
}

func TestStateIsBounded(t *testing.T) {
	m, r := NewManager(Config{}), NewResponder(0)
	for i := range 3 * maxSenders {
		host := netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), 1)
		if r.Answer(host, message{kind: kindProbe}.bytes()); len(r.senders) > min(i, maxSenders) {
			t.Fatalf("the responder holds %d senders", len(r.senders))
		}
		r.Notify(0, host, 1)
		if m.Join(0, host.Addr(), Options{Weight: 1}, ms).Close(); len(m.groups) > maxRemembered {
			t.Fatalf("the manager holds %d hosts", len(m.groups))
		}
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(message{kind: kindProbe, number: 1}.bytes())
	f.Add(message{kind: kindResponse, epoch: 1, count: 1 << 40}.bytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		r := newRig(t)
		s := r.open(Options{}, 0)
		r.run(100 * ms)
		before := s.Query()
		if r.manager.Receive(r.now(), far, b); s.Query() != before {
			t.Error("it changed the estimate")
		}
		if response := r.responder.Answer(near, b); len(response) > len(b) || r.responder.Answer(near, response) != nil {
			t.Errorf("it drew %x", response)
		}
	})
}
