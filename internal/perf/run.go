package perf

import (
	"context"
	"time"
)

const (
	// MaxStreams bounds the parallel streams of a run.
	MaxStreams = 128
	// MaxDuration bounds a timed run, whose report keeps every interval.
	MaxDuration = 24 * time.Hour

	interval = time.Second
)

// Options describe a run.
type Options struct {
	// Duration applies if Bytes is zero.
	Duration time.Duration
	// Bytes is shared among the streams, and is at least one for each.
	Bytes int64
	// Reverse makes the daemon send.
	Reverse bool
	// OnInterval, if set, is called as each interval ends.
	OnInterval func(Interval)
}

// Run measures one stream on each session, and returns when the receiver has
// confirmed them all. The caller must abort the sessions when ctx is done or Run fails.
func Run(ctx context.Context, conns []Conn, o Options) (*Report, error) {
	m := meter{report: newReport(len(conns), o), began: time.Now(), options: o, last: make([]mark, len(conns))}
	outcomes := make(chan error, len(conns))
	for i, c := range conns {
		s := newStream(c)
		m.streams = append(m.streams, s)
		req := start{Reverse: o.Reverse, Seconds: o.Duration.Seconds()}
		if n := int64(len(conns)); o.Bytes > 0 {
			req.Seconds, req.Bytes = 0, o.Bytes/n
			if int64(i) < o.Bytes%n {
				req.Bytes++
			}
		}
		go func() { outcomes <- s.drive(req) }()
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for running := len(conns); running > 0; {
		select {
		case <-ticker.C:
			// A timed run's last interval takes in the wait for the receipt.
			if o.Bytes > 0 || time.Since(m.began) < o.Duration-interval/10 {
				m.sample(false)
			}
		case err := <-outcomes:
			if ctx.Err() != nil {
				return nil, context.Cause(ctx)
			}
			if err != nil {
				return nil, err
			}
			running--
		}
	}
	m.sample(true)
	m.report.finish(m.streams, !o.Reverse)
	return m.report, nil
}

// meter cuts a run into intervals.
type meter struct {
	report  *Report
	options Options
	streams []*stream
	began   time.Time
	edge    float64 // where the last interval ended
	last    []mark
}

// mark is a stream's totals at the end of an interval.
type mark struct{ bytes, retransmits int64 }

func (m *meter) sample(final bool) {
	now, sender := time.Since(m.began).Seconds(), !m.options.Reverse
	var iv Interval
	var total mark
	for i, s := range m.streams {
		at, stats := mark{bytes: s.moved.Load()}, s.conn.Stats()
		if sender && !final {
			// Data counts once it is acknowledged, not when it is buffered.
			at.bytes = max(at.bytes-stats.BytesQueued, m.last[i].bytes)
		}
		at.retransmits = stats.SegmentsRetransmitted
		delta := mark{at.bytes - m.last[i].bytes, at.retransmits - m.last[i].retransmits}
		line := StreamInterval{Socket: i + 1, Span: newSpan(m.edge, now, delta.bytes, sender)}
		if sender {
			line.Retransmits = &delta.retransmits
			line.Path = &Path{stats.Window, stats.PeerWindow, stats.RTT.Microseconds(), stats.RTTVar.Microseconds()}
		}
		iv.Streams = append(iv.Streams, line)
		total = mark{total.bytes + delta.bytes, total.retransmits + delta.retransmits}
		m.last[i] = at
	}
	iv.Sum = newSpan(m.edge, now, total.bytes, sender)
	if sender {
		iv.Sum.Retransmits = &total.retransmits
	}
	m.edge = now
	m.report.Intervals = append(m.report.Intervals, iv)
	if m.options.OnInterval != nil {
		m.options.OnInterval(iv)
	}
}
