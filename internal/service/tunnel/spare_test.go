package tunnel

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/stack"
)

var (
	onePeer     = netip.MustParseAddrPort("192.0.2.1:7000")
	anotherPeer = netip.MustParseAddrPort("192.0.2.1:7001")
	someTime    = time.Unix(1e9, 0)
)

func finished(window int) stack.Stats {
	return stack.Stats{Window: window, BytesAcked: 1 << 30, MinRTT: time.Second, RTT: time.Second}
}

func TestWhatAConnectionLeaves(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*stack.Stats)
		want   int
	}{
		"half of its window":          {func(*stack.Stats) {}, 400_000},
		"none of what was in a queue": {func(s *stack.Stats) { s.RTT = 4 * s.MinRTT }, 100_000},
		"no more than it has sent":    {func(s *stack.Stats) { s.BytesAcked = 60_000 }, 30_000},
		"nothing after a timeout":     {func(s *stack.Stats) { s.Window = 2800 }, 0},
		"nothing on a short path":     {func(s *stack.Stats) { s.MinRTT, s.RTT = time.Millisecond, time.Millisecond }, 0},
	} {
		var w spareWindows
		stats := finished(800_000)
		c.change(&stats)
		w.leave(onePeer, stats, someTime)
		if got := w.take(onePeer, someTime); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestEachSpareWindowIsUsedOnceAndTheLargestFirst(t *testing.T) {
	var w spareWindows
	for _, window := range []int{100_000, 400_000, 200_000} {
		w.leave(onePeer, finished(window), someTime)
	}
	var got []int
	for range 4 {
		got = append(got, w.take(onePeer, someTime))
	}
	if want := []int{200_000, 100_000, 50_000, 0}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestASpareWindowHoldsOnlyForItsPathAndTime(t *testing.T) {
	var w spareWindows
	w.leave(onePeer, finished(800_000), someTime)
	if got := w.take(anotherPeer, someTime); got != 0 {
		t.Errorf("got %d for another peer, want 0", got)
	}
	if got := w.take(onePeer, someTime.Add(spareLifetime)); got != 0 {
		t.Errorf("got %d after its lifetime, want 0", got)
	}
	w.forget()
	if got := w.take(onePeer, someTime); got != 0 {
		t.Errorf("got %d after a change of network, want 0", got)
	}
}

func TestSpareWindowsAreBounded(t *testing.T) {
	var w spareWindows
	for range 2 * maxSpares {
		w.leave(onePeer, finished(800_000), someTime)
	}
	if len(w.spares) != maxSpares {
		t.Errorf("got %d windows, want %d", len(w.spares), maxSpares)
	}
}
