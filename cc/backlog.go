package cc

import (
	"math"
	"time"
)

// round is what Vegas learns from one round trip.
type round struct {
	// rtt is the round's RTT, or zero if it had no sample.
	rtt time.Duration
	// sent is how many bytes went out, and actual their rate.
	sent   float64
	actual Rate
	// own is the backlog, in bytes, that diff leaves out as the sender's own doing.
	own float64
	// diff is (Expected - Actual) × BaseRTT, to the nearest segment: the
	// connection's own backlog at the bottleneck.
	diff float64
	// lastDiff is diff by the round's last sample alone.
	lastDiff float64
}

// backlogMeter compares each round's RTT with BaseRTT.
type backlogMeter struct {
	burst   time.Duration
	baseRTT time.Duration
	sent    int
	// single holds the samples of ACKs for one segment, and multiple the rest.
	single, multiple rttSamples
}

type rttSamples struct {
	count          int
	sum, min, last time.Duration
}

func (s *rttSamples) add(rtt time.Duration) {
	if s.count == 0 || rtt < s.min {
		s.min = rtt
	}
	s.count, s.sum, s.last = s.count+1, s.sum+rtt, rtt
}

func (s *rttSamples) mean() time.Duration { return s.sum / time.Duration(max(s.count, 1)) }

func (m *backlogMeter) onSent(s Sent) {
	if !s.Retransmission {
		m.sent += s.Bytes
	}
}

func (m *backlogMeter) onAck(a Ack) {
	// A short segment crosses the bottleneck sooner than a full one can, and
	// one that overtook others took another way. Neither shows the usual path.
	if a.RTT <= 0 || a.Bytes < a.MSS {
		return
	}
	if !a.OutOfOrder && (m.baseRTT == 0 || a.RTT < m.baseRTT) {
		m.baseRTT = a.RTT
	}
	if a.Bytes > a.MSS {
		m.multiple.add(a.RTT)
	} else {
		m.single.add(a.RTT)
	}
}

func (m *backlogMeter) endRound(a Ack, slowStart bool) round {
	samples, own := m.single, 0.0
	rtt := samples.mean()
	if m.multiple.count > 0 {
		// The receiver delays ACKs, so one for a lone segment may have waited
		// for a timer. And the last segment of each group queued behind another.
		samples, own = m.multiple, float64(a.MSS)
		rtt = samples.min
		if slowStart {
			rtt = samples.mean() // the minimum would show a growing queue a round late
		}
	}
	sent := float64(m.sent)
	m.sent, m.single, m.multiple = 0, rttSamples{}, rttSamples{}
	if samples.count == 0 || m.baseRTT == 0 {
		return round{}
	}
	if m.burst > 0 {
		own = max(float64(a.MSS), Per(sent, rtt).Bytes(m.burst))
	}
	diff := func(rtt time.Duration) float64 {
		return max(0, math.Round((Per(sent, rtt).Bytes(rtt-m.baseRTT)-own)/float64(a.MSS)))
	}
	return round{rtt: rtt, own: own, sent: sent, actual: Per(sent, rtt), diff: diff(rtt), lastDiff: diff(samples.last)}
}
