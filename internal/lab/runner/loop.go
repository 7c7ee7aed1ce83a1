package runner

import (
	"sync"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/emu"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// timerRest is the least time from one run of the timers to the next. Without it, a fast link
// would set the system's timer for each packet, and leave the lock to nobody else.
const timerRest = 100 * time.Microsecond

// loop is the real clock with one lock around it, so that a world still sees one
// thing happen at a time. Every timer and every delivery takes the lock.
type loop struct {
	clock.Clock
	mu        sync.Mutex
	deadlines clock.Virtual
	timer     clock.Timer
	armed     clock.Instant
	// restUntil is the earliest that the timer may fire again.
	restUntil clock.Instant
	stopped   bool
	// lateness is how long after they were due the timers fired.
	lateness emu.Histogram
	// after runs before the lock is given up.
	after func()
}

func newLoop() *loop {
	l := &loop{Clock: clock.Real(), armed: clock.Never, after: func() {}}
	l.timer = l.Clock.NewTimer(func() {
		l.do(func() {
			now := l.Now()
			if due := l.deadlines.Next(); due <= now {
				l.lateness.Add(now.Sub(due))
			}
			l.armed = clock.Never
			l.deadlines.RunUntil(now)
			l.restUntil = l.Now().Add(timerRest)
		})
	})
	return l
}

// do calls f under the lock, unless the run is over.
func (l *loop) do(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return
	}
	f()
	l.after()
	if next := max(l.deadlines.Next(), l.restUntil); next < l.armed {
		l.armed = next
		l.timer.Set(next)
	}
}

func (l *loop) stop() {
	l.do(func() { l.stopped = true })
	l.timer.Close()
}

// NewTimer returns a timer for use under the lock.
func (l *loop) NewTimer(fire func()) clock.Timer {
	return loopTimer{l.deadlines.NewTimer(fire), l.timer.Granularity()}
}

// every calls f under the lock, with so long a pause after each call.
func (l *loop) every(pause time.Duration, f func()) {
	var timer clock.Timer
	timer = l.NewTimer(func() {
		f()
		timer.Set(l.Now().Add(pause))
	})
	timer.Set(l.Now().Add(pause))
}

type loopTimer struct {
	clock.Timer
	granularity time.Duration
}

func (t loopTimer) Granularity() time.Duration { return t.granularity }

// lockedLink makes a real link deliver under the loop's lock. It has the
// simulator's MTU, so that all modes send the same packets.
type lockedLink struct {
	link.Link
	loop     *loop
	receiver link.Receiver
}

func (l *lockedLink) Info() link.Info { return hostLink }

func (l *lockedLink) Start(r link.Receiver) {
	l.receiver = r
	l.Link.Start(l)
}

func (l *lockedLink) Deliver(batch []link.Packet) { l.loop.do(func() { l.receiver.Deliver(batch) }) }
func (l *lockedLink) Fail(err error)              { l.loop.do(func() { l.receiver.Fail(err) }) }
