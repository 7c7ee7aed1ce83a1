package netem

import (
	"context"
	"math"
	"net"
	"sync"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/emu"
	"github.com/vegas-tcp/vegas/internal/net/trace"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// maxPause bounds the pause between two batches. A pause makes a fast link
// leave in batches instead of waking the timer for each packet.
const maxPause = 100 * time.Microsecond

// direction runs one emu.Pipe on a clock.
//
// A stack sends while it holds a lock that its Deliver also takes. Two rules
// avoid a deadlock. First, mu is never held during emit, because every sender
// needs it. Second, a sender waits for emitting only in forward, which is used
// where emit cannot lead back to that sender. Other senders use post.
type direction struct {
	clock clock.Clock
	timer clock.Timer
	// pause is the least time between two batches.
	pause time.Duration
	// emit passes on the packets that leave the path.
	emit func([]link.Packet)
	// recorder is nil without Config.Trace. Both directions share one.
	recorder *trace.Recorder

	// emitting keeps calls of emit apart and in order, and guards the batch
	// that the pipe has lent. It is taken before mu.
	emitting sync.Mutex

	mu        sync.Mutex
	pipe      *emu.Pipe
	emptySpec bool
	closed    bool
	timerAt   clock.Instant
	flushed   chan struct{} // closed when the fenced packets have left
	// bypassed counts what was passed on without entering the pipe.
	bypassed emu.Traffic
	lateness emu.Histogram
}

func newDirection(c clock.Clock, spec emu.Spec, seed uint64, emit func([]link.Packet)) *direction {
	d := &direction{
		clock:     c,
		emit:      emit,
		pipe:      emu.NewPipe(spec, seed, c.Now()),
		emptySpec: spec.IsZero(),
		timerAt:   clock.Never,
	}
	d.timer = c.NewTimer(func() { d.release(true) })
	d.pause = min(2*d.timer.Granularity(), maxPause)
	return d
}

func (d *direction) hasEmptySpec() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.emptySpec
}

// arm makes the timer fire no later than at.
func (d *direction) arm(at clock.Instant) {
	if at < d.timerAt {
		d.timerAt = at
		d.timer.Set(at)
	}
}

// post takes a batch, and leaves all emitting to the timer.
func (d *direction) post(batch []link.Packet) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed {
		d.enqueue(batch, false)
		d.arm(d.pipe.Next())
	}
}

// forward takes a batch, and emits it on the caller's goroutine if it need not
// wait. Calls do not overlap.
func (d *direction) forward(batch []link.Packet, incoming bool) {
	d.mu.Lock()
	switch {
	case d.closed:
		d.mu.Unlock()
	case d.emptySpec && d.pipe.Len() == 0:
		d.mu.Unlock()
		d.bypass(batch)
	default:
		// Packets that were on the path before are the timer's work, which another core can do.
		wasEmpty := d.pipe.Len() == 0
		now := d.enqueue(batch, incoming)
		next := d.pipe.Next()
		emitHere := wasEmpty && next <= now
		if !emitHere {
			d.arm(next)
		}
		d.mu.Unlock()
		if emitHere {
			d.release(false)
		}
	}
}

// enqueue puts a batch in the pipe. Incoming packets enter at the time that they
// arrived, so that a late reader adds no delay to the path.
func (d *direction) enqueue(batch []link.Packet, incoming bool) (now clock.Instant) {
	now = d.clock.Now()
	for i := range batch {
		at := now
		if arrived := batch[i].Arrived; incoming && arrived != 0 {
			at = min(arrived, now)
		}
		d.pipe.Enqueue(at, &batch[i])
	}
	return now
}

// bypass emits a batch as it is, so that an empty SPEC keeps offloading.
func (d *direction) bypass(batch []link.Packet) {
	d.emitting.Lock()
	defer d.emitting.Unlock()
	d.mu.Lock()
	closed := d.closed
	for i := 0; i < len(batch) && !closed; i++ {
		count, size := batch[i].Segments()
		d.bypassed.Packets += int64(count)
		// On the wire, each segment has its own copy of the headers.
		headers := size - batch[i].SegmentSize
		d.bypassed.Bytes += int64(batch[i].Len() + (count-1)*headers)
	}
	d.mu.Unlock()
	if !closed {
		d.emit(batch)
	}
}

// release emits all that is due, as one batch. fired says that the timer called it.
func (d *direction) release(fired bool) {
	d.emitting.Lock()
	defer d.emitting.Unlock()
	d.mu.Lock()
	if d.closed {
		d.mu.Unlock()
		return
	}
	if fired {
		d.timerAt = clock.Never
	}
	now := d.clock.Now()
	batch := d.pipe.Dequeue(now)
	for i := range batch {
		d.lateness.Add(now.Sub(batch[i].Arrived))
	}
	d.arm(max(d.pipe.Next(), now.Add(d.pause)))
	if d.flushed != nil && d.pipe.Fenced() == 0 {
		defer close(d.flushed)
		d.flushed = nil
	}
	d.mu.Unlock()
	if len(batch) > 0 {
		d.emit(batch)
	}
}

// flush waits until the packets that are in the pipe now have left it.
func (d *direction) flush(ctx context.Context) error {
	d.emitting.Lock() // a batch on its way out has not left yet
	d.mu.Lock()
	d.pipe.Fence()
	if d.pipe.Fenced() > 0 && d.flushed == nil && !d.closed {
		d.flushed = make(chan struct{})
	}
	flushed := d.flushed
	d.mu.Unlock()
	d.emitting.Unlock()
	if flushed != nil {
		select {
		case <-flushed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed && d.pipe.Fenced() > 0 {
		return net.ErrClosed
	}
	return nil
}

func (d *direction) set(spec emu.Spec) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed {
		d.pipe.SetSpec(d.clock.Now(), spec)
		d.emptySpec = spec.IsZero()
		d.arm(d.pipe.Next())
	}
}

func (d *direction) stats() Stats {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed {
		d.pipe.Advance(d.clock.Now())
	}
	s := d.pipe.Stats()
	return Stats{
		Packets:          s.Out.Packets + d.bypassed.Packets,
		Bytes:            s.Out.Bytes + d.bypassed.Bytes,
		Drops:            s.Drops.Path(),
		Served:           s.QueueDelay.Count,
		QueueDelayMean:   s.QueueDelay.Mean,
		QueueDelayMedian: s.QueueDelay.Median,
		QueueDelayP95:    s.QueueDelay.P95,
		Busy:             s.Busy,
		CarriedBytes:     int64(math.Round(s.Carried)),
		CapacityBytes:    int64(math.Round(s.Capacity)),
		LatenessP99:      d.lateness.Quantile(0.99),
		OverloadDrops:    s.Drops[emu.Overload],
	}
}

// record sends the pipe's events to r, under the name of its queue.
func (d *direction) record(r *trace.Recorder, queue string) {
	d.recorder = r
	d.pipe.Observe(r.Queue(queue))
}

// traceErr reports the first line of the trace that could not be written.
func (d *direction) traceErr() error {
	if d.recorder == nil {
		return nil
	}
	return d.recorder.Err()
}

// close waits for a running emit and allows no more. It reports whether the
// direction was open.
func (d *direction) close() bool {
	d.emitting.Lock()
	defer d.emitting.Unlock()
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return false
	}
	d.closed = true
	d.timer.Close()
	d.pipe.Advance(d.clock.Now())
	if d.flushed != nil {
		close(d.flushed)
		d.flushed = nil
	}
	return true
}
