// Package perf measures throughput between memory and memory, one session to a stream.
package perf

import (
	"net"
	"sync/atomic"
	"time"

	"github.com/vegas-tcp/vegas/internal/frame"
	"github.com/vegas-tcp/vegas/internal/session"
	"github.com/vegas-tcp/vegas/stack"
)

// Service names perf in a session request.
const Service = "perf"

// Conn is a session.
type Conn interface {
	net.Conn
	Stats() stack.Stats
}

const (
	typeStart frame.Type = 16 + iota
	typeReady
	typeEnd
	typeReceipt
)

// start comes from the client. The sender stops after Bytes or, without that, Seconds.
type start struct {
	Reverse bool    `json:"reverse,omitempty"`
	Seconds float64 `json:"seconds,omitempty"`
	Bytes   int64   `json:"bytes,omitempty"`
}

// ready is the daemon's answer when it is the receiver.
type ready struct{}

// amount is what one end counted, over the time that it measured.
type amount struct {
	Bytes   int64   `json:"bytes"`
	Seconds float64 `json:"seconds"`
}

type (
	end     struct{}
	receipt struct{ amount }
	// summary is the sender's last frame.
	summary struct {
		session.SenderStats
		amount
	}
)

func (*start) FrameType() frame.Type   { return typeStart }
func (*ready) FrameType() frame.Type   { return typeReady }
func (*end) FrameType() frame.Type     { return typeEnd }
func (*receipt) FrameType() frame.Type { return typeReceipt }

// stream is one end of one session.
type stream struct {
	conn     Conn
	in       *frame.Reader
	moved    atomic.Int64 // written or read so far
	sent     summary
	received receipt
}

func newStream(c Conn) *stream { return &stream{conn: c, in: frame.NewReader(c)} }

// Serve runs the daemon's end of a stream and returns the bytes that arrived.
func Serve(c Conn) (int64, error) {
	s := newStream(c)
	var req start
	err := s.in.Expect(&req)
	switch {
	case err != nil:
	case req.Reverse:
		err = s.send(req)
	default:
		err = s.receive(&ready{})
	}
	if err != nil {
		frame.Fail(c, err)
	}
	return s.received.Bytes, err
}

// drive runs the client's end.
func (s *stream) drive(req start) error {
	if req.Reverse {
		return s.receive(&req)
	}
	if err := frame.Write(s.conn, &req); err != nil {
		return err
	}
	if err := s.in.Expect(&ready{}); err != nil {
		return err
	}
	return s.send(req)
}

// receive times from its own signal to the last byte. That includes one round
// trip, but timing from the first byte would give one burst an infinite rate.
func (s *stream) receive(signal frame.Message) error {
	began := time.Now()
	if err := frame.Write(s.conn, signal); err != nil {
		return err
	}
	for {
		t, payload, err := s.in.Next()
		if err != nil {
			return err
		}
		if t == typeEnd {
			break
		}
		if t != frame.TypeData {
			return frame.Unexpected(t)
		}
		s.moved.Add(int64(len(payload)))
	}
	s.received.amount = amount{s.moved.Load(), time.Since(began).Seconds()}
	if err := frame.Write(s.conn, &s.received); err != nil {
		return err
	}
	return s.in.Expect(&s.sent)
}

func (s *stream) send(req start) error {
	began := time.Now()
	out := frame.NewWriter(s.conn)
	for {
		elapsed, left := time.Since(began), req.Bytes-s.moved.Load()
		if req.Bytes > 0 && left == 0 || req.Bytes <= 0 && elapsed.Seconds() >= req.Seconds {
			break
		}
		n := allowance(s.conn.Stats(), elapsed)
		if n == 0 {
			time.Sleep(refillPause)
			continue
		}
		if req.Bytes > 0 {
			n = min(n, left)
		}
		if _, err := out.Space(int(n)); err != nil {
			return err
		}
		out.Commit(frame.TypeData, int(n)) // TLS makes any content look random
		if err := out.Flush(); err != nil {
			return err
		}
		s.moved.Add(n)
	}
	if err := frame.Write(s.conn, &end{}); err != nil {
		return err
	}
	if err := s.in.Expect(&s.received); err != nil {
		return err
	}
	if s.received.Bytes != s.moved.Load() {
		return frame.Violation("it counted other than what was sent")
	}
	s.sent = summary{session.Summarize(s.conn.Stats()), amount{s.moved.Load(), time.Since(began).Seconds()}}
	return frame.Write(s.conn, &s.sent)
}

const (
	// lead is how far ahead of the path the sender writes.
	lead        = 50 * time.Millisecond
	refillPause = 2 * time.Millisecond
	minChunk    = 4 << 10
	// fastLead is more than the stack holds unsent.
	fastLead = 2 << 20
)

// allowance is how much to write now. Unsent data must never run out, but what
// there is of it when the time is up makes the run overrun, and the stack's
// send buffer holds many seconds' worth for a slow path.
func allowance(s stack.Stats, elapsed time.Duration) int64 {
	recent := float64(s.BytesAcked) * lead.Seconds() / max(elapsed, time.Millisecond).Seconds()
	target := max(int64(s.Window), int64(recent), minChunk)
	unsent := s.BytesAcked + s.BytesQueued - (s.BytesSent - s.BytesRetransmitted)
	// A fast path empties the buffer in no time, and would starve during a pause.
	// On a broken connection, the write must get to report the failure.
	if unsent >= target && recent < fastLead && s.State == "ESTABLISHED" {
		return 0
	}
	return min(max(target/2, minChunk), frame.MaxChunk)
}
