package cc

import (
	"math"
	"slices"
	"time"
)

const (
	// startupTrainSegments is how many segments an estimate spans: as many as follow
	// the first of an initial window of three.
	startupTrainSegments = 2
	// startupAgreementDivisor makes an estimate final once it is within a tenth of
	// the lowest so far. ACK spacing is too noisy to expect closer agreement.
	startupAgreementDivisor = 10
)

// rfc3390Window is the initial window of RFC 3390: two to four segments, near 4380 bytes.
func rfc3390Window(mss int) int {
	const threeEthernetSegments = 4380
	return min(4*mss, max(2*mss, threeEthernetSegments))
}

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
		c.Window = max(c.Window, rfc3390Window(c.MSS))
		return &startup{windowed: plain(c).(windowed), tick: c.Tick, spacing: ackSpacing{segments: startupTrainSegments}}
	}
	Register(a)
}

// startup wraps a controller in Aron and Druschel's start-up (their section 4.2).
// It sets ssthresh to an estimate of the bandwidth-delay product (BDP), and then
// opens the window on a timer instead of waiting for slow start.
type startup struct {
	windowed
	opener
	// tick is the granularity of the event timer.
	tick    time.Duration
	spacing ackSpacing
	// bdp is the lowest estimate so far, in bytes, and rate is the bandwidth that gave it.
	bdp  float64
	rate Rate
	// finished says that the estimate is final, or that congestion has made it needless.
	finished bool
}

func (s *startup) OnAck(a Ack) {
	s.windowed.OnAck(a)
	w := s.shared()
	if !w.slowStart() && s.bdp == 0 {
		s.finished = true // Slow start has ended before the first estimate.
	}
	if s.finished {
		return
	}
	rate, ok := s.spacing.onAck(a)
	if !ok {
		return
	}
	bdp := rate.Bytes(a.SRTT)
	agrees := math.Abs(bdp-s.bdp) <= s.bdp/startupAgreementDivisor
	s.finished = agrees || !w.slowStart()
	if s.bdp == 0 || bdp < s.bdp {
		s.rate = rate
		s.bdp = bdp
	}
	w.ssthresh = min(w.ssthresh, max(s.bdp, minWindowSegments*w.mss))
	if s.finished && w.mayGrow(&a) {
		s.scheduleOpening(w, a)
	}
}

// scheduleOpening opens the window to half the BDP within one round trip, by at
// most a segment per tick (section 4.2.2).
func (s *startup) scheduleOpening(w *window, a Ack) {
	s.gap = max(s.tick, timeToSend(w.mss, s.rate), time.Nanosecond)
	wanted := (s.bdp/2 - w.cwnd) / w.mss
	fitInRound := float64(a.SRTT / s.gap)
	s.pending = int(min(wanted, fitInRound))
	s.next = a.Now + s.gap
}

func (s *startup) OnTick(f Flow) { s.open(s.shared(), f.Now) }

// stop leaves the rest of slow start to the wrapped controller.
func (s *startup) stop() {
	s.finished = true
	s.cancel()
}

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

// PacingRate is zero while estimating, or the ACKs would show the pacer's spacing
// and not the bottleneck's. It stays zero while the opener does the spacing.
func (s *startup) PacingRate() Rate {
	if !s.finished || s.pending > 0 {
		return 0
	}
	return s.windowed.PacingRate()
}

func (s *startup) Traits() Traits { return TraitsOf(s.windowed) }
