package tunnel

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vegas-tcp/vegas/internal/service/frame"
	"github.com/vegas-tcp/vegas/stack"
)

const (
	// bulkRate is the least, in bytes a second, at which a stream gets frames of bulkBuffer. The other
	// end passes nothing on until such a frame is whole, which at this rate takes 5 ms.
	bulkRate = 50e6
	// resetGrace is how long the data ahead of a reset may take at each hop.
	resetGrace = 10 * time.Second
)

// carrier is the session under a connection: a *session.Conn.
type carrier interface {
	io.ReadWriteCloser
	Abort()
	Stats() stack.Stats
}

// relay joins a local connection to a session. Each direction ends with an end
// frame. Any other ending resets the local connection.
type relay struct {
	local    local
	session  carrier
	counters *Counters

	// ending is set before our end frame leaves, and broken once the local connection has failed.
	ending, broken atomic.Bool
	sent           chan struct{}
	// hungUp is closed when the other end has let go of the session.
	hungUp chan struct{}
}

// carry relays until both directions are over or ctx is, and closes both connections.
func carry(ctx context.Context, l local, s carrier, counters *Counters) {
	r := &relay{local: l, session: s, counters: counters, sent: make(chan struct{}), hungUp: make(chan struct{})}
	counters.Opened.Add(1)
	defer context.AfterFunc(ctx, r.abort)()
	var running sync.WaitGroup
	defer running.Wait()
	sending, receiving := make(chan error, 1), make(chan error, 2)
	running.Go(func() {
		defer close(r.sent)
		sending <- r.send()
	})
	running.Go(func() {
		defer close(r.hungUp)
		r.receive(receiving)
	})

	var err error
	for sent, received := false, false; err == nil && (!sent || !received); {
		select {
		case err = <-sending:
			sent = true
		case err = <-receiving:
			received = true
		}
	}
	if err == nil {
		_, _ = l.Close(), s.Close() // both go on to deliver what they hold
		return
	}
	counters.Reset.Add(1)
	giveUp := time.AfterFunc(resetGrace, r.abort)
	defer giveUp.Stop()
	if r.broken.Load() {
		r.passReset()
	} else {
		<-r.hungUp
		awaitDelivery(l)
	}
	r.abort()
}

func (r *relay) abort() {
	_ = r.local.Abort() // it may be closed already
	r.session.Abort()
}

// passReset sends a reset behind the data that came before it, as the last words
// of a server often explain it. A reset of the session would overtake them.
func (r *relay) passReset() {
	<-r.sent
	if r.signal(typeReset) == nil {
		<-r.hungUp
	}
}

func (r *relay) signal(t frame.Type) error {
	b := []byte("....{}")
	frame.Seal(b, t)
	_, err := r.session.Write(b)
	return err
}

// send copies from the local connection into the session.
func (r *relay) send() error {
	var buf buffer
	var used int
	var err error
	for err == nil {
		used, err = r.sendFrame(buf.room(r.nextFrameSize(used)))
	}
	buf.release()
	if !errors.Is(err, io.EOF) {
		return err
	}
	r.ending.Store(true)
	return r.signal(typeEnd)
}

// nextFrameSize goes up a step when the last frame has filled one.
func (r *relay) nextFrameSize(last int) int {
	switch {
	case last < smallBuffer:
		return smallBuffer
	case last >= largeBuffer && r.session.Stats().DeliveryRate >= bulkRate:
		return bulkBuffer
	}
	return largeBuffer
}

// sendFrame returns how much of buf it used.
func (r *relay) sendFrame(buf []byte) (int, error) {
	n, err := r.local.Read(buf[frame.HeaderLen:])
	buf = buf[:frame.HeaderLen+n]
	if n > 0 {
		frame.Seal(buf, frame.TypeData)
		if _, err := r.session.Write(buf); err != nil {
			return 0, frame.Lost(err)
		}
		r.counters.BytesSent.Add(int64(n))
	}
	if err != nil && !errors.Is(err, io.EOF) {
		r.broken.Store(true)
	}
	return len(buf), err
}

// receive copies from the session to the local connection. It reports nil at the
// end frame and then the first error, and reads on until the session is over.
func (r *relay) receive(report chan<- error) {
	frames := frame.NewReader(r.session)
	var buf buffer
	defer buf.release()
	for ended := false; ; {
		buf.release() // the wait may be long
		t, payload, err := frames.NextPiece(buf.room)
		switch {
		case err != nil && ended && r.ending.Load():
			return // both streams are complete, so the other end may hang up
		case err != nil:
		case t == typeReset:
			r.session.Abort() // the other end waits for this
			err = errReset
		case ended || t != frame.TypeData && t != typeEnd:
			err = frame.Unexpected(t)
		case r.deliver(t, payload) != nil:
			r.broken.Store(true)
			report <- errReset
			discard(frames, &buf)
			return
		case t == typeEnd:
			ended = true
			report <- nil
		}
		if err != nil {
			report <- err
			return
		}
	}
}

var errReset = errors.New("connection reset")

func (r *relay) deliver(t frame.Type, payload []byte) error {
	if t == typeEnd {
		return r.local.CloseWrite()
	}
	n, err := r.local.Write(payload)
	r.counters.BytesReceived.Add(int64(n))
	return err
}

// discard reads until the other end hangs up or has a reset of its own.
func discard(frames *frame.Reader, buf *buffer) {
	for {
		if t, _, err := frames.NextPiece(buf.room); err != nil || t == typeReset {
			return
		}
	}
}
