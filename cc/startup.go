package cc

import (
	"math"
	"slices"
	"time"
)

// windowed is a controller built on window.
type windowed interface {
	Inspector
	shared() *window
}

// registerWindowed registers a, with Aron and Druschel's start-up as an option.
func registerWindowed(a Algorithm) {
	a.Params = append(slices.Clone(a.Params), Param{Name: "startup", Doc: "Aron and Druschel's estimated ssthresh and paced slow start", Switch: true})
	plain := a.New
	a.New = func(c Config) Controller {
		if c.Params["startup"] == 0 {
			return plain(c)
		}
		// The estimate needs a few segments in a row from the first round on.
		c.Window = max(c.Window, min(4*c.MSS, max(2*c.MSS, 4380)))
		return &startup{windowed: plain(c).(windowed), tick: c.Tick, spacing: ackSpacing{segments: 2}}
	}
	Register(a)
}

// ackSpacing estimates the bottleneck's rate, at most once per round, from the
// ACKs of segments that were sent back to back.
type ackSpacing struct {
	// segments is how many must follow the ACK that starts the measurement.
	segments        int
	start, previous time.Duration
	bytes, lastSize int
	done            bool
}

func (s *ackSpacing) onAck(a Ack) (Rate, bool) {
	// A smaller ACK than the last has probably waited for the receiver's timer.
	adjacent := !a.NewRound && a.Now-s.previous < a.SRTT/4 && a.Bytes >= s.lastSize
	s.previous, s.lastSize, s.done = a.Now, a.Bytes, s.done && !a.NewRound
	if !adjacent {
		s.start, s.bytes = a.Now, 0
		return 0, false
	}
	if s.bytes += a.Bytes; s.done || s.bytes < s.segments*a.MSS || a.Now == s.start {
		return 0, false
	}
	s.done = true
	return Per(float64(s.bytes), a.Now-s.start), true
}

// opener opens a window by one segment at a time, on a schedule.
type opener struct {
	left      int // segments
	next, gap time.Duration
}

func (o *opener) NextTick() (time.Duration, bool) { return o.next, o.left > 0 }

// open adds the segments that are due, but does not go beyond slow start.
func (o *opener) open(w *window, now time.Duration) {
	for ; o.left > 0 && o.next <= now; o.left-- {
		w.growSlowStart(w.mss)
		o.next += o.gap
	}
}

// startup is section 4.2 of Aron and Druschel, around another controller.
type startup struct {
	windowed
	opener
	tick    time.Duration
	spacing ackSpacing
	// rate and pipe are the lowest estimates so far of bandwidth and of bandwidth × delay.
	rate Rate
	pipe float64
	// over says that the estimate is final, or that loss has made it needless.
	over bool
}

func (s *startup) OnAck(a Ack) {
	s.windowed.OnAck(a)
	w := s.shared()
	if s.over = s.over || !w.slowStart() && s.pipe == 0; s.over {
		return
	}
	rate, ok := s.spacing.onAck(a)
	if !ok {
		return
	}
	pipe := rate.Bytes(a.SRTT)
	s.over = math.Abs(pipe-s.pipe) <= s.pipe/10 || !w.slowStart()
	if s.pipe == 0 || pipe < s.pipe {
		s.rate, s.pipe = rate, pipe
	}
	w.ssthresh = min(w.ssthresh, max(s.pipe, 2*w.mss))
	if s.over && w.mayGrow(a) {
		// Fill half the pipe within one round trip, a segment per tick at most (4.2.2).
		s.gap = max(s.tick, time.Duration(w.mss/float64(s.rate)*float64(time.Second)), 1)
		s.left, s.next = int(min((s.pipe/2-w.cwnd)/w.mss, float64(a.SRTT/s.gap))), a.Now+s.gap
	}
}

func (s *startup) OnTick(f Flow) { s.open(s.shared(), f.Now) }

func (s *startup) stop() { s.over, s.left = true, 0 }

func (s *startup) OnLoss(l Loss) {
	s.stop()
	s.windowed.OnLoss(l)
}

func (s *startup) OnECN(f Flow) {
	s.stop()
	s.windowed.OnECN(f)
}

func (s *startup) OnTimeout(t Timeout) {
	s.stop()
	s.windowed.OnTimeout(t)
}

// PacingRate is zero at first, or the ACKs would show our spacing and not the path's.
func (s *startup) PacingRate() Rate {
	if !s.over || s.left > 0 {
		return 0
	}
	return s.windowed.PacingRate()
}

func (s *startup) Traits() Traits { return TraitsOf(s.windowed) }
