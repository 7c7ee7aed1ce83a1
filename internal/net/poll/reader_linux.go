package poll

import (
	"errors"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// spinTime is how long input is awaited without sleeping, while it keeps coming that soon.
	spinTime = 50 * time.Microsecond
	// chatter is the most bytes that a batch of a dialogue has.
	chatter = 1024
	// After so many batches in a row, the reader turns the wake-ups off.
	busyBatches = 2
	// After so many calls of Poll, each within pollGap of the last, it stands by for standbyTime.
	// That is the longest that input waits if the helper goes away without a word.
	// The gap has room for a helper that encrypts a large write between two calls, on a slow core.
	eagerPolls           = 4
	pollGap, standbyTime = time.Millisecond, time.Millisecond
)

// With one core, spinning would keep out whoever is to answer.
var manyCores = runtime.GOMAXPROCS(0) > 1

// Step reads and delivers what is waiting, without blocking. It reports false if nothing was.
type Step func() (bytes int, ok bool)

type reader struct {
	// bulk says that a batch, in either direction, was too large for a dialogue.
	bulk, interrupted, standingBy atomic.Bool
	polls, polledAt               atomic.Int64

	// turn is held to take a step, and guards the rest.
	turn    sync.Mutex
	step    Step
	rewatch func(set uintptr)
	muted   bool
	// brisk says that the last sleep was short.
	brisk   bool
	batches int
	sleptAt clock.Instant
}

// Interrupt has Run call its handler.
func (p *File) Interrupt() {
	p.interrupted.Store(true)
	_ = p.events.SetReadDeadline(time.Unix(1, 0)) // fails only once closed
}

// Moved notes the size of a batch that was sent.
func (p *File) Moved(bytes int) {
	if bytes > chatter && !p.bulk.Load() {
		p.bulk.Store(true)
	}
}

// Run takes steps until Close, or until onInterrupt fails. No two calls of either overlap.
func (p *File) Run(step Step, onInterrupt func() error) (err error) {
	p.turn.Lock()
	p.step, p.rewatch = step, p.setEvents
	p.turn.Unlock()
	for attempt := p.attempt; err == nil; {
		if err = p.readable.Read(attempt); errors.Is(err, os.ErrDeadlineExceeded) {
			err = p.events.SetReadDeadline(time.Time{})
		} else {
			// The batch has woken a goroutine, which does best here and now, while its data is in the cache.
			runtime.Gosched()
		}
		if err == nil && p.interrupted.Swap(false) {
			p.turn.Lock()
			if err = onInterrupt(); err != nil {
				p.step = nil
			}
			p.turn.Unlock()
		}
	}
	return err
}

// attempt reports false to sleep.
func (p *File) attempt(uintptr) bool {
	p.turn.Lock()
	defer p.turn.Unlock()
	now := clock.Real().Now()
	if p.standingBy.Store(p.polls.Load() >= eagerPolls && now.Sub(clock.Instant(p.polledAt.Load())) < pollGap); p.standingBy.Load() {
		p.watch(false)
		_ = p.events.SetReadDeadline(time.Now().Add(standbyTime)) // fails only once closed
		return p.interrupted.Load()
	}
	if p.sleptAt != 0 {
		p.brisk, p.sleptAt, p.batches = now.Sub(p.sleptAt) < spinTime && manyCores, 0, 0
	}
	bytes, ok := p.step()
	if !ok && !p.bulk.Swap(false) && p.brisk { // a bulk transfer needs the cores for work
		p.watch(false)
		for end := now.Add(spinTime); !ok && clock.Real().Now() < end; {
			bytes, ok = p.step()
		}
	}
	if !ok {
		bytes, ok = p.unmute()
	}
	if !ok {
		p.sleptAt = now
		return false
	}
	if p.batches++; p.batches >= busyBatches {
		p.watch(false)
	}
	p.Moved(bytes)
	return true
}

// Poll implements link.Poller.
func (p *File) Poll(beforeSleep bool) bool {
	now := clock.Real().Now()
	if p.polls.Add(1); now.Sub(clock.Instant(p.polledAt.Swap(int64(now)))) > pollGap {
		p.polls.Store(1)
	}
	for end := now.Add(spinTime); ; {
		last := !beforeSleep || !p.standingBy.Load() || !manyCores || clock.Real().Now() >= end
		if ok := p.help(last && beforeSleep); ok || last {
			return ok
		}
	}
}

func (p *File) help(orResign bool) (ok bool) {
	if !p.turn.TryLock() {
		return false
	}
	defer p.turn.Unlock()
	if p.step == nil {
		return false
	}
	if _, ok = p.step(); !ok && orResign {
		p.polls.Store(0)
		if p.standingBy.Swap(false) {
			_, ok = p.unmute()
		}
	}
	return ok
}

// unmute turns the wake-ups on, and takes what came just before. That would raise
// no event if the kernel still lists the descriptor as ready from an earlier one.
func (p *File) unmute() (bytes int, ok bool) {
	if !p.muted {
		return 0, false
	}
	p.watch(true)
	return p.step()
}
