package cc

import (
	"math"
	"time"
)

// The pacing rate is cwnd/SRTT times one of these gains, so that the window and
// not the pacer limits the sender. Slow start needs enough to double in a round.
// Both values are Linux's.
const (
	slowStartGain = 2
	avoidanceGain = 1.2
)

const (
	// minWindowSegments is the floor of ssthresh, and of the window after a loss (RFC 5681).
	minWindowSegments = 2
	// lossWindowSegments is the window after a timeout (LW in RFC 5681).
	lossWindowSegments = 1
	// unusedSegments is how far the window may stand above the flight and still
	// grow. A sender that fills it can fall short by the two segments of a delayed ACK.
	unusedSegments = 2
	// maxMarkBackoff bounds how often marks halve the rate of a one-segment window,
	// so that the sender finds out within 64 round trips that they have stopped.
	maxMarkBackoff = 6
	// idleThresholdShare of an unused window is kept as ssthresh (RFC 7661 section 4.4.3).
	idleThresholdShare = 0.75
)

// window is what the window-based controllers share: RFC 5681's two variables,
// their undo and decay, and a pacing rate that follows from them.
type window struct {
	Base
	// All sizes are in bytes. ssthresh is infinite until the first sign of congestion.
	cwnd, ssthresh float64
	// The prior values are from before the last cut, for an undo.
	priorCwnd, priorSsthresh float64
	initial, mss             float64
	srtt                     time.Duration
	// markBackoff counts the ECN marks in a row that found a window of one segment.
	markBackoff int
}

func newWindow(c Config) window {
	return window{
		cwnd:     float64(c.Window),
		ssthresh: math.Inf(1),
		initial:  float64(c.InitialWindow),
		mss:      float64(c.MSS),
		srtt:     c.SRTT,
	}
}

// shared lets a wrapper reach the window inside any controller that embeds one.
func (w *window) shared() *window { return w }

// observe keeps the connection's current MSS and SRTT.
func (w *window) observe(f *Flow) {
	w.mss = float64(f.MSS)
	w.srtt = f.SRTT
}

func (w *window) slowStart() bool { return w.cwnd < w.ssthresh }

// mayGrow is false while something other than the window limits the sender, so
// that the window never drifts far above what the path has carried (RFC 7661).
func (w *window) mayGrow(a *Ack) bool {
	switch {
	case a.InRecovery:
		return false
	case a.WindowLimited:
		return true
	case w.slowStart():
		// Slow start may double what was in flight.
		return w.cwnd < 2*float64(a.PeakFlight)
	}
	return w.cwnd <= float64(a.PeakFlight)+unusedSegments*w.mss
}

// growSlowStart counts bytes, so neither split nor stretched ACKs change the
// growth (RFC 3465). It returns the bytes left over on reaching ssthresh.
func (w *window) growSlowStart(acked float64) float64 {
	used := max(0, min(acked, w.ssthresh-w.cwnd))
	w.cwnd += used
	return acked - used
}

// growReno grows by slow start up to ssthresh, and from there by one segment per window.
func (w *window) growReno(a *Ack) {
	if w.mayGrow(a) {
		left := w.growSlowStart(float64(a.Bytes))
		w.cwnd += w.mss * min(left/w.cwnd, 1)
	}
}

// used is the window that was really in use, from which a cut starts.
func (w *window) used(f Flow) float64 { return min(w.cwnd, float64(max(f.Outstanding, f.PeakFlight))) }

// cutTo sets cwnd and ssthresh to bytes, and keeps their old values for an undo.
func (w *window) cutTo(bytes float64) {
	w.priorCwnd = w.cwnd
	w.priorSsthresh = w.ssthresh
	w.ssthresh = max(bytes, minWindowSegments*w.mss)
	w.cwnd = w.ssthresh
	w.markBackoff = 0
}

// cutForMark is cutTo for an ECN mark. Marks cost no data, so nothing else would
// stop a sender that ignored them at its floor: they take the window down to one
// segment, and then halve its rate (RFC 3168 section 6.1.2, RFC 9438 section 4.6).
func (w *window) cutForMark(bytes float64) {
	backoff := 0
	if w.cwnd <= w.mss {
		backoff = min(w.markBackoff+1, maxMarkBackoff)
	}
	w.cutTo(bytes)
	w.cwnd = max(bytes, w.mss)
	w.markBackoff = backoff
}

// forgetUndo leaves an undo nothing to restore.
func (w *window) forgetUndo() {
	w.priorCwnd = 0
	w.priorSsthresh = 0
}

// shrink takes bytes off the window. It lowers ssthresh too, or slow start would begin again.
func (w *window) shrink(bytes float64) {
	w.cwnd = max(w.cwnd-bytes, minWindowSegments*w.mss)
	w.ssthresh = min(w.ssthresh, w.cwnd)
}

// restart answers a timeout: ssthresh becomes the share keep of the window in use, and
// the window becomes so many segments. A repeated timeout leaves ssthresh alone
// (RFC 5681 section 3.1).
func (w *window) restart(t Timeout, keep, segments float64) {
	w.observe(&t.Flow)
	if t.Count == 1 {
		w.cutTo(w.used(t.Flow) * keep)
	}
	w.cwnd = segments * w.mss
}

func (w *window) OnSent(s Sent) { w.observe(&s.Flow) }

func (w *window) OnUndo(Flow) {
	w.cwnd = max(w.cwnd, w.priorCwnd)
	w.ssthresh = max(w.ssthresh, w.priorSsthresh)
}

func (w *window) OnIdle(i Idle) {
	w.ssthresh = max(w.ssthresh, w.cwnd*idleThresholdShare)
	w.cwnd = max(math.Ldexp(w.cwnd, -i.Halvings), min(w.cwnd, w.initial))
}

func (w *window) Inspect() Workings {
	if math.IsInf(w.ssthresh, 1) {
		return Workings{}
	}
	return Workings{Threshold: int(w.ssthresh)}
}

func (w *window) Window() int { return int(w.cwnd) }

func (w *window) PacingRate() Rate {
	if w.markBackoff > 0 && w.cwnd <= w.mss {
		return Per(w.cwnd, w.srtt<<w.markBackoff)
	}
	// As in Linux, the gain drops halfway to ssthresh, because the next doubling will reach it.
	if w.cwnd < w.ssthresh/2 {
		return Per(slowStartGain*w.cwnd, w.srtt)
	}
	return Per(avoidanceGain*w.cwnd, w.srtt)
}
