package clock

import "time"

// Virtual is a clock that moves only when it is told to, firing its timers in
// order on the caller's goroutine. Timers set for one instant fire in the order
// they were set. The zero value reads 0. It is not safe for concurrent use.
type Virtual struct {
	now    Instant
	serial uint64
	armed  []*virtualTimer // binary heap, earliest first
}

// Now returns the virtual time.
func (v *Virtual) Now() Instant { return v.now }

// Granularity is one nanosecond.
func (v *Virtual) Granularity() time.Duration { return time.Nanosecond }

// NewTimer returns a timer that fires during Step or RunUntil.
func (v *Virtual) NewTimer(fire func()) Timer { return &virtualTimer{clock: v, fire: fire, index: -1} }

// Next returns when the earliest timer fires, or Never.
func (v *Virtual) Next() Instant {
	if len(v.armed) == 0 {
		return Never
	}
	return v.armed[0].at
}

// Step jumps to the earliest timer and fires it. It reports false if none is armed.
func (v *Virtual) Step() bool {
	if len(v.armed) == 0 {
		return false
	}
	t := v.armed[0]
	v.now = t.at
	v.remove(t)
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
	last := len(v.armed) - 1
	moved := v.armed[last]
	v.armed[last] = nil
	v.armed = v.armed[:last]
	if moved != t {
		v.place(moved, t.index)
	}
	t.index = -1
}

// place sifts t from slot i to where it belongs.
func (v *Virtual) place(t *virtualTimer, i int) {
	h := v.armed
	for i > 0 && t.before(h[(i-1)/2]) {
		h[i] = h[(i-1)/2]
		h[i].index = i
		i = (i - 1) / 2
	}
	for child := 2*i + 1; child < len(h); child = 2*i + 1 {
		if child+1 < len(h) && h[child+1].before(h[child]) {
			child++
		}
		if !h[child].before(t) {
			break
		}
		h[i] = h[child]
		h[i].index = i
		i = child
	}
	h[i], t.index = t, i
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
	if at == Never || t.closed {
		if t.index >= 0 {
			v.remove(t)
		}
		return
	}
	v.serial++
	t.at, t.serial = max(at, v.now), v.serial
	if t.index < 0 {
		t.index = len(v.armed)
		v.armed = append(v.armed, t)
	}
	v.place(t, t.index)
}

func (t *virtualTimer) Granularity() time.Duration { return time.Nanosecond }

func (t *virtualTimer) Close() {
	t.closed = true
	t.Set(Never)
}
