package clock

import (
	"slices"
	"time"
)

// soonTimers is how many timers are kept out of the heap. A few timers fire over and
// over in most simulations, and for so few a sorted list is quicker.
const soonTimers = 8

// Virtual is a clock that moves only when it is told to, firing its timers in
// order on the caller's goroutine. Timers set for one instant fire in the order
// they were set. The zero value reads 0. It is not safe for concurrent use.
type Virtual struct {
	now    Instant
	serial uint64
	// soon[:count] is sorted, with the earliest last. later holds the timers that it had no room for.
	count int
	soon  [soonTimers]*virtualTimer
	later timerHeap
}

// Now returns the virtual time.
func (v *Virtual) Now() Instant { return v.now }

// Granularity is one nanosecond.
func (v *Virtual) Granularity() time.Duration { return time.Nanosecond }

// NewTimer returns a timer that fires during Step or RunUntil.
func (v *Virtual) NewTimer(fire func()) Timer {
	return &virtualTimer{clock: v, fire: fire, index: unarmed}
}

// Next returns when the earliest timer fires, or Never.
func (v *Virtual) Next() Instant {
	next := Never
	if v.count > 0 {
		next = v.soon[v.count-1].at
	}
	if len(v.later) > 0 {
		next = min(next, v.later[0].at)
	}
	return next
}

// Step jumps to the earliest timer and fires it. It reports false if none is armed.
func (v *Virtual) Step() bool {
	var t *virtualTimer
	switch last := v.count - 1; {
	case last >= 0 && (len(v.later) == 0 || v.soon[last].before(v.later[0])):
		t = v.soon[last]
		v.soon[last] = nil
		v.count = last
	case len(v.later) > 0:
		t = v.later[0]
		v.later.remove(0)
	default:
		return false
	}
	v.now = t.at
	t.index = unarmed
	t.fire()
	return true
}

// RunUntil fires every timer that is due by end, and leaves the clock there.
func (v *Virtual) RunUntil(end Instant) {
	for v.Next() <= end && v.Step() {
	}
	v.now = max(v.now, end)
}

func (v *Virtual) remove(t *virtualTimer) {
	if t.index == isSoon {
		v.removeSoon(slices.Index(v.soon[:], t))
	} else {
		v.later.remove(t.index)
	}
	t.index = unarmed
}

func (v *Virtual) removeSoon(i int) {
	copy(v.soon[i:], v.soon[i+1:v.count])
	v.count--
	v.soon[v.count] = nil
}

// overflow adds t when soon is full. The latest of them all goes to the heap.
func (v *Virtual) overflow(t *virtualTimer) {
	if t.at >= v.soon[0].at {
		v.later.push(t)
		return
	}
	v.later.push(v.soon[0])
	v.removeSoon(0)
	v.addSoon(t)
}

// addSoon puts t behind the timers that are not later, since it was set after them.
func (v *Virtual) addSoon(t *virtualTimer) {
	i := v.count
	for ; i > 0 && v.soon[i-1].at <= t.at; i-- {
		v.soon[i] = v.soon[i-1]
	}
	v.soon[i] = t
	v.count++
	t.index = isSoon
}

// The values of virtualTimer.index outside the heap.
const (
	unarmed = -1
	isSoon  = -2
)

type virtualTimer struct {
	clock  *Virtual
	fire   func()
	at     Instant
	serial uint64
	index  int // in clock.later
	closed bool
}

func (t *virtualTimer) Set(at Instant) {
	if t.index != unarmed {
		t.clock.remove(t)
	}
	if at == Never || t.closed {
		return
	}
	v := t.clock
	v.serial++
	t.serial = v.serial
	t.at = max(at, v.now)
	if v.count < soonTimers {
		v.addSoon(t)
	} else {
		v.overflow(t)
	}
}

func (t *virtualTimer) Granularity() time.Duration { return time.Nanosecond }

func (t *virtualTimer) Close() {
	t.closed = true
	t.Set(Never)
}
