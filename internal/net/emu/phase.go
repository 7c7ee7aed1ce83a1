package emu

import (
	"math"
	"sort"
	"time"
)

// Restraint says what on a path can limit a sender's rate.
type Restraint uint8

// The restraints, from the weakest.
const (
	Unrestrained Restraint = iota
	// Lossy paths hold back only the controllers that take loss for congestion.
	Lossy
	// Limited paths pass only so much in a second.
	Limited
)

// Phase is a time in which a SPEC's settings stay the same.
type Phase struct {
	// Until is when the next change comes, or Forever.
	Until     time.Duration
	Restraint Restraint
	// Delay is about how long a packet takes when there is no queue.
	Delay time.Duration
	// Rate is the most bits that pass in a second, on average, or infinite.
	Rate float64
}

// Forever is the end of a SPEC's last phase.
const Forever = time.Duration(math.MaxInt64)

// PhaseAt returns the phase that is in force at a time from the SPEC's start.
func (s Spec) PhaseAt(t time.Duration) Phase {
	current, until := s.settingsAt(t)
	return current.phase(until)
}

func (s *Spec) settingsAt(t time.Duration) (current *settings, until time.Duration) {
	next := sort.Search(len(s.changes), func(i int) bool { return s.changes[i].after > t })
	current = &s.first
	until = Forever
	if next > 0 {
		current = &s.changes[next-1].settings
	}
	if next < len(s.changes) {
		until = s.changes[next].after
	}
	return current, until
}

func (s *settings) phase(until time.Duration) Phase {
	p := Phase{Until: until, Delay: max(s.delay, s.jitter) + s.handover.spread/2 + s.slot.low/2 + s.slot.high/2}
	if t := s.delayTrace; t != nil {
		p.Delay += t.mean - t.least
	}
	p.Rate = s.meanRate()
	switch {
	case s.capacity.limited(), s.police.rate > 0, s.limit > 0 && p.Delay > 0, s.slot.packets > 0, s.slot.bytes > 0:
		p.Restraint = Limited
	case s.loss != lossSpec{}, s.corrupt.chance > 0, s.drop != nil, s.mtu > 0:
		p.Restraint = Lossy
	}
	return p
}

func (s *settings) meanRate() float64 {
	rate := math.Inf(1)
	if s.capacity.limited() {
		rate = s.capacity.meanRate()
	}
	if s.police.rate > 0 {
		rate = min(rate, float64(s.police.rate))
	}
	return rate
}

// HasSeed reports whether the SPEC fixes its own random choices.
func (s Spec) HasSeed() bool { return s.seeded }
