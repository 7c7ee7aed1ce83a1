package host_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/testenv"
)

const endless = 1 << 60

func both(s string) [2]string { return [2]string{s, s} }

// goodput runs for d and returns bits per second.
func (p *pair) goodput(b *bulk, d time.Duration) float64 {
	before := b.received
	p.clock.RunUntil(p.clock.Now().Add(d))
	return float64(b.received-before) * 8 / d.Seconds()
}

func TestVegasKeepsTheQueueShortWhereNewRenoFillsIt(t *testing.T) {
	const base = 40 * time.Millisecond
	for _, c := range []struct {
		controller, receiver, back string
		minQueue, maxQueue         time.Duration
	}{
		{"vegas", "modern", "", 0, 5 * time.Millisecond},
		{"vegas", "modern,delack=off", "", 0, 5 * time.Millisecond},
		{"vegas", "modern,delack=200ms,sack=off", "", 0, 5 * time.Millisecond},
		{"vegas", "modern", "slot 4ms", 0, 10 * time.Millisecond}, // ACKs in bursts
		{"newreno", "modern", "", 40 * time.Millisecond, 125 * time.Millisecond},
	} {
		t.Run(c.controller+"/"+c.receiver+"/"+c.back, func(t *testing.T) {
			p := newPair(t, setup{
				Paths: [2]string{"rate 20mbit delay 40ms queue 200", c.back}, Profiles: [2]string{"", c.receiver}, Controller: both(c.controller),
			})
			b := p.startBulk(t, endless)
			rate := p.goodput(b, 10*time.Second)
			if queue := b.sender.Stats().RTT - base; rate < 0.9*20e6 || queue < c.minQueue || queue > c.maxQueue {
				t.Errorf("got %.1f Mbit/s with a queue of %v, want at least 18 with %v to %v", rate/1e6, queue, c.minQueue, c.maxQueue)
			}
		})
	}
}

func TestTransferSurvives(t *testing.T) {
	for name, c := range map[string]struct {
		path  string
		limit time.Duration
		mss   int
	}{
		"a 30 s outage":               {"at 1s loss 100% at 31s loss 0%", 45 * time.Second, 1448},
		"the MTU dropping to 1280":    {"at 1s mtu 1280", 10 * time.Second, 1228},
		"a black hole from the start": {"mtu 1400", 6 * time.Second, 1348},
		"a path below the safe size":  {"mtu 700", 30 * time.Second, 648},
	} {
		for _, profile := range []string{"modern", "modern,sack=off"} {
			t.Run(name+"/"+profile, func(t *testing.T) {
				const size = 8 << 20
				p := newPair(t, setup{Paths: [2]string{"rate 20mbit delay 10ms " + c.path, "delay 10ms"}, Profiles: both(profile)})
				b := p.startBulk(t, size)
				done := p.run(c.limit, func() bool { return b.received == size })
				if s := b.sender.Stats(); !done || s.MSS > c.mss || s.MSS < c.mss-16 {
					t.Errorf("got %d bytes with an MSS of %d, want %d with %d to %d: %+v", b.received, s.MSS, size, c.mss-16, c.mss, s)
				}
			})
		}
	}
}

func TestACoarseClockCausesNoFalseLoss(t *testing.T) {
	for _, profile := range []string{"modern", "modern,sack=off"} {
		for _, delay := range []string{"50us", "300us", "5ms"} {
			p := newPair(t, setup{Paths: both("rate 100mbit delay " + delay), Profiles: both(profile), ClockStep: 500 * time.Microsecond})
			b := p.startBulk(t, endless)
			if rate := p.goodput(b, time.Second); b.sender.Stats().BytesRetransmitted != 0 || rate < 70e6 {
				t.Errorf("%s, %s: got %.0f bit/s and %+v, want at least 70 Mbit/s and nothing resent", profile, delay, rate, b.sender.Stats())
			}
		}
	}
}

func TestSlightReorderingCostsLittle(t *testing.T) {
	p := newPair(t, setup{Paths: [2]string{"delay 33ms 500us", "delay 33ms"}, Profiles: both("modern,window=1MiB"), Controller: both("newreno")})
	b := p.startBulk(t, endless)
	p.goodput(b, 2*time.Second)
	const windowLimit = (1 << 20) * 8 / 0.067
	rate := p.goodput(b, time.Second)
	if s := b.sender.Stats(); rate < 0.9*windowLimit || s.Recoveries != s.Undos {
		t.Errorf("got %.0f bit/s with %d of %d recoveries undone, want at least %.0f with all undone", rate, s.Undos, s.Recoveries, 0.9*windowLimit)
	}
}

func TestTheWindowStaysBoundedWithoutLoss(t *testing.T) {
	for _, name := range cc.Names() {
		t.Run(name+"/limited by the receiver", func(t *testing.T) {
			const window = 50_000
			p := newPair(t, setup{Paths: both("delay 250ms"), Profiles: [2]string{"", "window=50000"}, Controller: both(name)})
			b := p.startBulk(t, endless)
			p.goodput(b, 5*time.Minute)
			if b.sender.Stats().Window > 4*window {
				t.Errorf("got a window of %d, want at most %d", b.sender.Stats().Window, 4*window)
			}
		})
		t.Run(name+"/trickling for a week", func(t *testing.T) {
			p := newPair(t, setup{Paths: both("delay 10ms"), Controller: both(name)})
			b := p.startBulk(t, 0)
			for at := time.Duration(0); at < 7*24*time.Hour; at += time.Minute {
				p.goodput(b, time.Minute)
				n, err := b.sender.Write(streamAt(b.written, 3000))
				must(t, err)
				b.written += int64(n)
			}
			if s := b.sender.Stats(); s.Window > 20*s.MSS || b.received < b.written-3000 {
				t.Errorf("got a window of %d and %d bytes received, want at most %d and at least %d", s.Window, b.received, 20*s.MSS, b.written-3000)
			}
		})
	}
}

func TestSequenceNumbersWrap(t *testing.T) {
	if testing.Short() || testenv.Race {
		t.Skip("moves more than 4 GiB")
	}
	const size = 1<<32 + 1<<26
	p := newPair(t, setup{Paths: [2]string{"delay 1ms loss 0.01%", "delay 1ms"}, Profiles: both("timestamps=off,window=1MiB"), Controller: both("newreno")})
	b := p.startBulk(t, size)
	if !p.run(time.Hour, func() bool { return b.received == size }) {
		t.Errorf("got %d bytes, want %d: %+v", b.received, int64(size), b.sender.Stats())
	}
}

func TestTheDataPathDoesNotAllocate(t *testing.T) {
	if testenv.Race {
		t.Skip("the race detector makes pools drop items")
	}
	p := newPair(t, setup{Paths: [2]string{"rate 100mbit delay 5ms", "delay 5ms"}})
	b := p.startBulk(t, endless)
	p.goodput(b, 2*time.Second)
	if allocs := testing.AllocsPerRun(10, func() { p.goodput(b, 100*time.Millisecond) }); allocs > 0 {
		t.Errorf("got %v allocations in about 850 packets, want 0", allocs)
	}
}

// BenchmarkLossyFlight reports the cost of a segment and its ACK, both ends and
// the emulator together, at 1% loss with a fixed number of segments in flight.
func BenchmarkLossyFlight(b *testing.B) {
	for _, segments := range []int{1000, 30000} {
		b.Run(fmt.Sprint(segments), func(b *testing.B) {
			const mss = 256 // small, so that the tables show and not the copying
			p := newPair(b, setup{
				Paths:    [2]string{"delay 50ms loss 1%", "delay 50ms"},
				Profiles: both(fmt.Sprintf("mss=%d,delack=off,window=32MiB", mss)), Controller: both(fmt.Sprintf("fixed,segments=%d", segments)),
			})
			flow := p.startBulk(b, endless)
			p.goodput(flow, 2*time.Second)
			end := flow.sender.Stats().SegmentsSent + int64(b.N)
			b.ResetTimer()
			for flow.sender.Stats().SegmentsSent < end {
				p.goodput(flow, time.Millisecond)
			}
			b.ReportMetric(float64(flow.sender.Stats().InFlight/mss), "in-flight")
		})
	}
}

// fixed is a controller from outside package cc, with a window that never changes.
type fixed struct {
	cc.Base
	window int
	srtt   time.Duration
}

func (f *fixed) OnAck(a cc.Ack)      { f.srtt = a.SRTT }
func (f *fixed) Window() int         { return f.window }
func (f *fixed) PacingRate() cc.Rate { return cc.Per(1.05*float64(f.window), f.srtt) }
func (f *fixed) Traits() cc.Traits   { return cc.Traits{ExactWindow: true} }

func init() {
	cc.Register(cc.Algorithm{
		Name: "fixed", Params: []cc.Param{{Name: "segments", Default: 8, Min: 1, Max: 1e5}},
		New: func(c cc.Config) cc.Controller {
			return &fixed{window: int(c.Params["segments"]) * c.MSS, srtt: c.SRTT}
		},
	})
}
