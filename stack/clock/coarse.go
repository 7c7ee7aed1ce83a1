package clock

import "time"

// Coarse degrades a clock on purpose, to stand in for an older host.
type Coarse struct {
	// Base is the clock underneath.
	Base Clock
	// Step is the granularity of Now. Zero leaves measurement as it is.
	Step time.Duration
	// Tick is the period of the event timer: an event waits for the next
	// tick. Zero leaves timers as they are.
	Tick time.Duration
	// Phase shifts the ticks and steps, so that hosts do not run in lockstep.
	Phase time.Duration
}

// Now returns the base clock's time, rounded down to a step.
func (c Coarse) Now() Instant {
	now := c.Base.Now()
	return now.Add(-c.sinceTick(now, c.Step))
}

// Granularity is the step, unless the base clock is coarser still.
func (c Coarse) Granularity() time.Duration { return max(c.Step, c.Base.Granularity()) }

// NewTimer returns a timer that fires only on ticks.
func (c Coarse) NewTimer(fire func()) Timer { return coarseTimer{c.Base.NewTimer(fire), c} }

func (c Coarse) sinceTick(t Instant, period time.Duration) time.Duration {
	if period <= 0 {
		return 0
	}
	return ((time.Duration(t)-c.Phase)%period + period) % period
}

func (c Coarse) roundUp(t Instant, period time.Duration) Instant {
	if past := c.sinceTick(t, period); past > 0 {
		return t.Add(period - past)
	}
	return t
}

type coarseTimer struct {
	Timer
	clock Coarse
}

func (t coarseTimer) Set(at Instant) {
	if c := t.clock; at != Never {
		// Waiting for a step as well makes Now read at least at when the event fires.
		at = c.roundUp(max(c.roundUp(at, c.Step), c.Base.Now()), c.Tick)
	}
	t.Timer.Set(at)
}

func (t coarseTimer) Granularity() time.Duration {
	return max(t.clock.Tick, t.clock.Step, t.Timer.Granularity())
}
