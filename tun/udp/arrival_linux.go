package udp

import (
	"time"

	"github.com/vegas-tcp/vegas/stack/clock"
)

// stepTolerance is above the noise of reading two clocks one after the other.
const stepTolerance = 20 * time.Microsecond

// wallClock converts the kernel's receive timestamps, which are wall-clock
// times, to the monotonic clock. An arrival that is too early would give a
// false minimum RTT that lasts, so in doubt it errs late.
type wallClock struct {
	now clock.Instant
	// offset is wall time less monotonic time. Slewing moves both clocks
	// alike, so it changes only when the wall clock is set.
	offset int64
	// trusted is the earliest arrival that was surely stamped under this offset.
	trusted clock.Instant
}

// read takes the readings for one batch.
func (w *wallClock) read() {
	// In this order, a pause between the readings makes packets seem later.
	wall := time.Now().UnixNano()
	w.set(wall, clock.Real().Now())
}

func (w *wallClock) set(wall int64, now clock.Instant) {
	offset := wall - int64(now)
	// After a step back, old stamps only seem later than they were.
	if time.Duration(offset-w.offset) > stepTolerance {
		w.trusted = now
	}
	w.now, w.offset = now, offset
}

// arrival converts a stamp, which is zero if the kernel gave none.
func (w *wallClock) arrival(stamp int64) clock.Instant {
	if at := clock.Instant(stamp - w.offset); stamp != 0 && at >= w.trusted {
		return min(at, w.now)
	}
	return w.now
}
