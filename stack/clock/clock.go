// Package clock provides the two time services of Aron and Druschel (section
// 4): a clock that measures and an event timer that schedules. Each reports
// its own granularity, so TCP can adapt to either.
package clock

import (
	"math"
	"time"
)

// Instant is a reading of a monotonic clock, in nanoseconds from an arbitrary origin.
type Instant int64

// Never is later than every other instant. It stands for "no deadline".
const Never Instant = math.MaxInt64

// Add returns t+d, saturating at Never.
func (t Instant) Add(d time.Duration) Instant {
	sum := t + Instant(d)
	if d > 0 && sum < t {
		return Never
	}
	return sum
}

// Sub returns the time from u to t.
func (t Instant) Sub(u Instant) time.Duration { return time.Duration(t - u) }

// Clock measures time and makes the event timers that run on it.
type Clock interface {
	// Now never decreases.
	Now() Instant
	// Granularity is the step by which Now advances.
	Granularity() time.Duration
	// NewTimer returns an unarmed timer. Calls of fire never overlap, and
	// never happen inside Set.
	NewTimer(fire func()) Timer
}

// Timer schedules one event at a time. Its owner keeps its own deadlines and
// checks them when it fires, because a firing can race with Set.
type Timer interface {
	// Set replaces the pending event. Never disarms; a past instant fires as soon as possible.
	Set(at Instant)
	// Granularity is how late an event can be expected to fire.
	Granularity() time.Duration
	// Close releases the timer. It does not wait for a running fire.
	Close()
}
