package cc

import (
	"testing"
	"time"
)

const (
	testMSS  = 1000
	testBase = 100 * time.Millisecond
)

// rig plays whole rounds to a controller, over a bottleneck that holds bdp segments.
type rig struct {
	Controller
	now  time.Duration
	bdp  int
	base time.Duration
	// perAck is how many segments each ACK covers.
	perAck int
}

func newRig(t *testing.T, spec string, segments, bdp int) *rig {
	s, err := Parse(spec)
	if err != nil {
		t.Fatal(err)
	}
	return &rig{Controller: s.New(Config{MSS: testMSS, InitialWindow: segments * testMSS}), bdp: bdp, base: testBase, perAck: 1}
}

func (r *rig) segments() int { return r.Window() / testMSS }

func (r *rig) flow() Flow {
	return Flow{Now: r.now, MSS: testMSS, InFlight: r.Window(), PeakFlight: r.Window(), Outstanding: r.Window(), SRTT: r.base}
}

// round sends a window and acknowledges it. It returns the next window.
func (r *rig) round() int {
	n := r.segments()
	rtt := r.base * time.Duration(max(n, r.bdp)) / time.Duration(r.bdp)
	r.OnSent(Sent{Flow: r.flow(), Bytes: n * testMSS})
	for left := n; left > 0; left -= r.perAck {
		acked := min(left, r.perAck)
		r.now += rtt * time.Duration(acked) / time.Duration(n)
		a := Ack{Flow: r.flow(), Bytes: acked * testMSS, RTT: rtt, NewRound: left == n, WindowLimited: true}
		if acked < r.perAck {
			a.RTT += 200 * time.Millisecond // it waited for the receiver's timer
		}
		r.OnAck(a)
	}
	return r.segments()
}

func (r *rig) rounds(n int) []int {
	windows := make([]int, n)
	for i := range windows {
		windows[i] = r.round()
	}
	return windows
}

func expectWindows(t *testing.T, got []int, want ...int) {
	t.Helper()
	for i := range want {
		if got[i] != want[i] {
			t.Fatalf("windows %v, want %v", got, want)
		}
	}
}

func TestVegasDoublesEveryOtherRoundAndLeavesOnDelay(t *testing.T) {
	expectWindows(t, newRig(t, "vegas", 2, 28).rounds(9), 4, 4, 8, 8, 16, 16, 32, 32, 28)
	expectWindows(t, newRig(t, "vegas,slowstart=off", 2, 28).rounds(5), 4, 8, 16, 32, 64)
}

func TestVegasSettlesBetweenAlphaAndBeta(t *testing.T) {
	for _, c := range []struct {
		spec              string
		perAck, low, high int
	}{
		{"vegas", 1, 1, 3},
		{"vegas,alpha=6,beta=8", 1, 6, 8},
		{"vegas", 2, 1, 4}, // one more may wait at the receiver
		{"vegas", 8, 1, 4},
	} {
		r := newRig(t, c.spec, 2, 40)
		r.perAck = c.perAck
		// The bottleneck slows and then speeds up. A window that falls must not start slow start again.
		for _, bdp := range []int{40, 15, 60} {
			r.bdp = bdp
			before := r.segments()
			for i, w := range r.rounds(80) {
				if bdp != 40 && w > before+1 || i > 70 && (w < bdp+c.low || w > bdp+c.high) {
					t.Fatalf("%+v: window %d after %d, in round %d on a path of %d", c, w, before, i, bdp)
				}
				before = w
			}
		}
	}
}

func TestVegasWithoutAvoidanceIgnoresTheQueue(t *testing.T) {
	if w := newRig(t, "vegas,avoidance=off", 2, 20).rounds(60); w[59] < 60 {
		t.Errorf("windows %v", w)
	}
}

func TestCuts(t *testing.T) {
	loss := func(r *rig) { r.OnLoss(Loss{Flow: r.flow(), NewEvent: true}) }
	timeout := func(r *rig) { r.OnTimeout(Timeout{Flow: r.flow(), Count: 1}) }
	for _, c := range []struct {
		spec, event string
		play        func(*rig)
		want        int
	}{
		{"vegas", "loss", loss, 30},
		{"vegas,retransmit=off", "loss", loss, 20},
		{"vegas", "a lost retransmission", func(r *rig) { r.OnLoss(Loss{Flow: r.flow(), NewEvent: true, Resent: true}) }, 20},
		{"vegas", "a loss of the same window", func(r *rig) { r.OnLoss(Loss{Flow: r.flow()}) }, 40},
		{"vegas", "timeout", timeout, 2},
		{"reno", "loss", loss, 20},
		{"reno", "ECN", func(r *rig) { r.OnECN(r.flow()) }, 20},
		{"newreno", "timeout", timeout, 1},
	} {
		r := newRig(t, c.spec, 40, 100)
		if c.play(r); r.segments() != c.want {
			t.Errorf("%s, %s: window %d, want %d", c.spec, c.event, r.segments(), c.want)
		}
		if r.OnUndo(r.flow()); r.segments() != 40 {
			t.Errorf("%s, %s: window %d after the undo", c.spec, c.event, r.segments())
		}
	}
}

// Dissertation section 6.1.5: growth is a segment per round, however ACKs come.
func TestRenoAddsOneSegmentPerRound(t *testing.T) {
	for _, perAck := range []int{1, 2, 10} {
		r := newRig(t, "reno", 200, 1000)
		r.perAck = perAck
		r.OnLoss(Loss{Flow: r.flow(), NewEvent: true})
		if w := r.rounds(50)[49]; w < 148 || w > 150 {
			t.Errorf("%d segments per ACK: window %d", perAck, w)
		}
	}
}

func TestNoControllerBreaksOnMissingSamples(t *testing.T) {
	for _, name := range Names() {
		r := newRig(t, name, 1, 10)
		for i := range 1000 {
			f := Flow{MSS: testMSS}
			r.OnAck(Ack{Flow: f, Bytes: testMSS, NewRound: i%2 == 0, WindowLimited: true})
			switch i % 50 {
			case 10:
				r.OnLoss(Loss{Flow: f, NewEvent: true})
			case 20:
				r.OnTimeout(Timeout{Flow: f, Count: 1})
			case 30:
				r.OnIdle(Idle{Flow: f, Halvings: 32})
			}
			if rate := r.PacingRate(); r.Window() < testMSS || r.Window() > 1000*testMSS || !(rate >= 0 && rate < 1e12) {
				t.Fatalf("%s: window %d, rate %v", name, r.Window(), rate)
			}
		}
	}
}

func TestParseNamesTheMistake(t *testing.T) {
	for spec, want := range map[string]string{
		"vegas,alpha=0":     `controller vegas: alpha is "0": use a number from 1 to 1000000`,
		"vegas,alpha=NaN":   `controller vegas: alpha is "nan": use a number from 1 to 1000000`,
		"vegas,alpha=5":     `controller vegas: alpha is above beta: raise beta too`,
		"vegas,avoidance=2": `controller vegas: avoidance is "2": use avoidance=on or avoidance=off`,
	} {
		if err := Check(spec); err == nil || err.Error() != want {
			t.Errorf("%s: got %v", spec, err)
		}
	}
}
