package clock

import "time"

// Virtual is a clock that moves only when it is told to, firing its timers in
// order on the caller's goroutine. Timers set for one instant fire in the order
// they were set. The zero value reads 0. It is not safe for concurrent use.
type Virtual struct {
	now    Instant
	serial uint64
	armed  []*virtualTimer // binary heap, earliest first
	// vacant says that the heap's first slot is free, because its timer has fired. Most
	// firings set a timer for soon after, which is cheapest to put right there.
	vacant bool
}

// Now returns the virtual time.
func (v *Virtual) Now() Instant { return v.now }

// Granularity is one nanosecond.
func (v *Virtual) Granularity() time.Duration { return time.Nanosecond }

// NewTimer returns a timer that fires during Step or RunUntil.
func (v *Virtual) NewTimer(fire func()) Timer { return &virtualTimer{clock: v, fire: fire, index: -1} }

// Next returns when the earliest timer fires, or Never.
func (v *Virtual) Next() Instant {
	if v.vacant {
		v.closeVacancy()
	}
	if len(v.armed) == 0 {
		return Never
	}
	return v.armed[0].at
}

// Step jumps to the earliest timer and fires it. It reports false if none is armed.
func (v *Virtual) Step() bool {
	if v.vacant {
		v.closeVacancy()
	}
	if len(v.armed) == 0 {
		return false
	}
	t := v.armed[0]
	v.now = t.at
	v.vacant = true
	t.index = -1
	t.fire()
	return true
}

// RunUntil fires every timer that is due by end, and leaves the clock there.
func (v *Virtual) RunUntil(end Instant) {
	for v.Next() <= end && v.Step() {
	}
	v.now = max(v.now, end)
}

func (v *Virtual) closeVacancy() {
	v.vacant = false
	v.removeSlot(0)
}

// removeSlot fills slot i with the last timer of the heap.
func (v *Virtual) removeSlot(i int) {
	last := len(v.armed) - 1
	moved := v.armed[last]
	v.armed[last] = nil
	v.armed = v.armed[:last]
	if i < last {
		v.place(moved, i)
	}
}

// place sifts t from slot i to where it belongs.
func (v *Virtual) place(t *virtualTimer, i int) {
	h := v.armed
	for i > 0 && t.before(h[(i-1)/2]) {
		h[i] = h[(i-1)/2]
		h[i].index = i
		i = (i - 1) / 2
	}
	v.sink(t, i)
}

// sink sifts t from slot i towards the leaves.
func (v *Virtual) sink(t *virtualTimer, i int) {
	h := v.armed
	for child := 2*i + 1; child < len(h); child = 2*i + 1 {
		first := h[child]
		if right := child + 1; right < len(h) && h[right].before(first) {
			child = right
			first = h[right]
		}
		if t.before(first) {
			break
		}
		h[i] = first
		first.index = i
		i = child
	}
	h[i] = t
	t.index = i
}

type virtualTimer struct {
	clock  *Virtual
	fire   func()
	at     Instant
	serial uint64
	index  int // in clock.armed, or -1
	closed bool
}

func (t *virtualTimer) before(u *virtualTimer) bool {
	return t.at < u.at || t.at == u.at && t.serial < u.serial
}

func (t *virtualTimer) Set(at Instant) {
	v := t.clock
	if v.vacant && t.index >= 0 {
		v.closeVacancy()
	}
	if at == Never || t.closed {
		if t.index >= 0 {
			v.removeSlot(t.index)
			t.index = -1
		}
		return
	}
	v.serial++
	t.at, t.serial = max(at, v.now), v.serial
	switch {
	case v.vacant:
		v.vacant = false
		v.sink(t, 0)
	case t.index < 0:
		v.armed = append(v.armed, t)
		v.place(t, len(v.armed)-1)
	default:
		v.place(t, t.index)
	}
}

func (t *virtualTimer) Granularity() time.Duration { return time.Nanosecond }

func (t *virtualTimer) Close() {
	t.closed = true
	t.Set(Never)
}
