package clock

import (
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"
)

func TestVirtualTimersFireInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type event struct {
			id int
			at Instant
		}
		var v Virtual
		var got, want []event
		timers := make([]Timer, 20)
		for id := range timers {
			timers[id] = v.NewTimer(func() { got = append(got, event{id, v.Now()}) })
		}
		for _, n := range rapid.SliceOf(rapid.IntRange(0, 20*8-1)).Draw(t, "settings") {
			e := event{n / 8, Instant(n % 8)}
			want = slices.DeleteFunc(want, func(old event) bool { return old.id == e.id })
			if e.at == 7 {
				e.at = Never
			} else {
				want = append(want, e)
			}
			timers[e.id].Set(e.at)
		}
		slices.SortStableFunc(want, func(a, b event) int { return int(a.at - b.at) })
		if v.RunUntil(100); !slices.Equal(got, want) || v.Now() != 100 {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

// There are more timers than soonTimers, so they move between the list and the heap.
func TestVirtualTimersSetByAFiringKeepTheirOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type event struct {
			id int
			at Instant
		}
		var v Virtual
		var pending []event // in the order of firing
		timers := make([]Timer, 3*soonTimers)
		act := func() {
			for range rapid.IntRange(0, 5).Draw(t, "calls") {
				id := rapid.IntRange(0, len(timers)-1).Draw(t, "timer")
				wait := rapid.SampledFrom([]time.Duration{0, 1, 2, 5, time.Duration(Never)}).Draw(t, "wait")
				at := v.Now().Add(wait)
				timers[id].Set(at)
				pending = slices.DeleteFunc(pending, func(e event) bool { return e.id == id })
				if at != Never {
					pending = append(pending, event{id, at})
				}
				slices.SortStableFunc(pending, func(a, b event) int { return int(a.at - b.at) })
			}
			if len(pending) > 0 && rapid.Bool().Draw(t, "look") && v.Next() != pending[0].at {
				t.Fatalf("got %v from Next, want %v", v.Next(), pending[0].at)
			}
		}
		for id := range timers {
			timers[id] = v.NewTimer(func() {
				if got := (event{id, v.Now()}); len(pending) == 0 || got != pending[0] {
					t.Fatalf("got %v, want the first of %v", got, pending)
				}
				pending = pending[1:]
				act()
			})
		}
		for range 50 {
			act()
			want := len(pending) > 0
			if got := v.Step(); got != want {
				t.Fatalf("got %v from Step, want %v", got, want)
			}
		}
	})
}

func TestCoarseRoundsReadingsDownAndEventsUp(t *testing.T) {
	const ms = Instant(time.Millisecond)
	var v Virtual
	c := Coarse{Base: &v, Step: 10 * time.Millisecond, Tick: 500 * time.Millisecond, Phase: 3 * time.Millisecond}
	var fired []Instant
	timer := c.NewTimer(func() { fired = append(fired, v.Now()) })
	for _, at := range []Instant{4 * ms, 0, 504 * ms} {
		timer.Set(at)
		v.Step()
	}
	v.RunUntil(1020 * ms)
	if !slices.Equal(fired, []Instant{503 * ms, 503 * ms, 1003 * ms}) || c.Now() != 1013*ms || c.Granularity() != c.Step || timer.Granularity() != c.Tick {
		t.Errorf("fired at %v, and reads %v", fired, c.Now())
	}
}

func TestRealTimersAreNeverEarlyAndLeaveNothing(t *testing.T) {
	defer goleak.VerifyNone(t)
	for _, newTimer := range []func(func()) Timer{Real().NewTimer, newRuntimeTimer} {
		fired := make(chan Instant)
		timer := newTimer(func() { fired <- Real().Now() })
		for _, wait := range []time.Duration{-time.Second, 0, 300 * time.Microsecond} {
			timer.Set(Real().Now().Add(time.Hour))
			due := Real().Now().Add(wait)
			if timer.Set(due); <-fired < due {
				t.Errorf("a wait of %v ended early", wait)
			}
		}
		timer.Close()
		timer.Set(0)
	}
}
