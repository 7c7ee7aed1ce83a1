package cc

import "time"

const (
	// A drain lowers the window to this share of what the path holds without a
	// queue. Beside a rival it takes out little more than our own backlog, so
	// that the rival's stays in sight.
	drainDepth, rivalDrainDepth = 0.8, 0.95
	// The time from the lowest RTT to the next drain: as a rule, beside a
	// rival, and after a first drain that left a queue.
	drainInterval, rivalInterval, doubtInterval = 5 * time.Second, 3 * time.Second, 500 * time.Millisecond
	baseLife                                    = 12 * time.Second
	waryTime                                    = 15 * time.Second
	// drainPatience lets flows with longer RTTs join in.
	drainPatience = 250 * time.Millisecond
)

type verdict int

const (
	noVerdict verdict = iota
	// pathClear: two drains in a row emptied the queue.
	pathClear
	// rivalPresent: three in a row left one, so someone else keeps it full.
	rivalPresent
	// newRoute: three in a row stopped at the same RTT, which no queue would do.
	newRoute
)

// watch keeps vegas-x's BaseRTT. Now and then, and when the queue grows beyond
// what flows like us would hold, it drains our own backlog and sees what is left.
//
// Flows on one bottleneck all see its lowest RTT at once and count from there,
// so they come to drain together, and a latecomer learns the true BaseRTT.
type watch struct {
	base time.Duration
	// ceiling is the highest that it has been. Far above it, someone held a long queue when we came.
	ceiling time.Duration
	// reference is the rate that we had before any rival pushed us aside.
	reference Rate
	// low is the lowest RTT since the last drain began, and lowAt when it was last seen.
	low, lowAt time.Duration

	draining bool
	window   float64
	// A drain lasts from earliest to latest, until the queue is within tolerance.
	earliest, latest, tolerance time.Duration
	baseBefore, endedAt         time.Duration
	// settling counts the rounds that still show the drain.
	settling int

	// streak counts drains in a row that emptied the queue or, if negative, did not.
	streak int
	// floor is where the last one stopped, and repeats how many before it stopped there too.
	floor   time.Duration
	repeats int
	// rises counts those in a row that stopped higher than the one before.
	rises int
	// least is the lowest RTT since leastSince. BaseRTT takes its value now and then, unless we are competing.
	least, leastSince time.Duration
	competing         bool
	// waryUntil is set by loss behind a long queue.
	waryUntil time.Duration
	// swollen counts rounds in a row with too long a queue.
	swollen int
}

func (w *watch) begin(now, srtt time.Duration, window float64, tolerance time.Duration) {
	w.draining, w.window, w.tolerance, w.low, w.swollen = true, window, tolerance, 0, 0
	w.baseBefore = w.base
	w.earliest, w.latest = now+srtt+w.base/2, now+max(3*srtt, drainPatience)
}

func (w *watch) onSample(now, rtt time.Duration) verdict {
	if w.base == 0 || rtt < w.base {
		w.base = rtt
	}
	if w.ceiling == 0 {
		w.ceiling = rtt
	}
	if w.low == 0 || rtt <= w.low+w.tolerance/8 {
		if w.lowAt = now; w.low == 0 || rtt < w.low {
			w.low = rtt
		}
	}
	w.expire(now, rtt)
	emptied := w.low-w.base <= w.tolerance
	if !w.draining || now < w.earliest || now < w.latest && !emptied {
		return noVerdict
	}
	w.draining, w.endedAt, w.settling = false, now, 2
	if emptied {
		w.streak, w.repeats, w.rises, w.floor = max(w.streak, 0)+1, 0, 0, 0
		// The emptier the queue, the surer that no rival took the rate that we lost.
		if wary := now < w.waryUntil || w.ceiling-w.base > 2*w.tolerance; w.low-w.base <= w.tolerance/3 && w.low >= w.baseBefore-w.tolerance/3 {
			w.reference *= 0.4
		} else if !wary {
			w.reference *= 0.8
		}
		if w.streak >= 6 {
			w.ceiling = w.base
		}
		if w.streak >= 2 {
			return pathClear
		}
		return noVerdict
	}
	if w.repeats++; (w.low - w.floor).Abs() > max(w.low/200, (w.low-w.base)/32, time.Millisecond/2) {
		w.repeats = 0
	}
	if w.rises++; w.floor > 0 && w.repeats > 0 || w.low < w.floor {
		// A queue that has stopped growing may be a crowd of flows like us.
		w.rises, w.reference = 0, w.reference*0.7
	}
	w.streak, w.floor = min(w.streak, 0)-1, w.low
	switch {
	case w.repeats >= 2:
		w.base, w.ceiling, w.streak, w.repeats = w.low, max(w.ceiling, w.low), 2, 0
		return newRoute
	case w.streak <= -3 && (w.rises >= 3 || now < w.waryUntil || w.ceiling-w.base > 2*w.tolerance && w.low < w.ceiling+w.tolerance):
		return rivalPresent
	}
	return noVerdict
}

// expire catches a longer route that is too noisy for drains to agree on.
func (w *watch) expire(now, rtt time.Duration) {
	if w.least == 0 || w.competing {
		w.least, w.leastSince = rtt, now
	}
	if w.least = min(w.least, rtt); now-w.leastSince > max(baseLife, 30*rtt) {
		w.base, w.least = w.least, 0
	}
}

func (w *watch) onLoss(f Flow) {
	if f.SRTT-w.base > w.tolerance {
		w.waryUntil = f.Now + waryTime
	}
}

// settled is called once per round. It is false while the RTT still shows a drain.
func (w *watch) settled() bool {
	if w.draining {
		return false
	}
	w.settling = max(w.settling-1, -1)
	return w.settling < 0
}

// due is called once per settled round, and reports whether to drain now.
func (w *watch) due(now, srtt time.Duration, rate Rate, queue float64, competing bool) bool {
	w.reference, w.competing = max(w.reference, rate), competing
	if w.swollen++; queue <= 2 {
		w.swollen = 0
	}
	switch {
	case w.streak < 0 && (!competing || w.repeats > 0):
		return now-w.lowAt > doubtInterval || now-w.endedAt > doubtInterval*3/2
	case competing:
		// A queue that is short anyway would say nothing about who fills it.
		interval := max(rivalInterval, 4*srtt)
		return queue > 4 && (now-w.lowAt > interval || now-w.endedAt > 2*interval) || now-w.endedAt > 5*interval
	}
	return w.swollen >= 2 && now-w.endedAt > doubtInterval || now-w.lowAt > max(drainInterval, 16*srtt)
}
