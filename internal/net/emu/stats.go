package emu

import (
	"math"
	"time"

	"github.com/vegas-tcp/vegas/stack/clock"
)

// Cause is why a packet was dropped.
type Cause uint8

// The causes of a drop. All but Overload are properties of the path.
const (
	Loss      Cause = iota // the loss model
	Listed                 // the drop list
	TooBig                 // larger than mtu, or than IP allows
	OverLimit              // limit was reached
	QueueFull              // the bottleneck's buffer was full
	AQM                    // the word aqm
	Policed                // over the rate of police
	Overload               // MemoryLimit was reached: this host's fault
	causes
)

func (c Cause) String() string {
	return [causes]string{"loss", "drop", "mtu", "limit", "queue", "aqm", "police", "overload"}[c]
}

// Drops counts dropped packets by Cause.
type Drops [causes]int64

// Path is the number that the emulated path dropped: all but Overload.
func (d Drops) Path() (n int64) {
	for _, count := range d[:Overload] {
		n += count
	}
	return n
}

// Traffic counts wire-sized packets and their IP bytes.
type Traffic struct{ Packets, Bytes int64 }

// Stats covers the time from NewPipe or ResetStats to the latest instant that
// the pipe was given.
type Stats struct {
	Elapsed time.Duration
	In, Out Traffic
	Drops   Drops

	Marked, Corrupted, Duplicated, Reordered int64

	// Busy is how long the bottleneck had a packet to send. Under a trace that
	// includes the wait for a chance, so only Usage says how full the link was.
	Busy time.Duration
	Usage
	// The bottleneck's length in packets, with the one being sent. QueueMean
	// is weighted by time, and QueueMin ignores lengths that lasted no time.
	QueueMin, QueueMax int
	QueueMean          float64
	// QueueDelay is how long packets waited before their transmission began.
	QueueDelay Summary
}

// meter gathers Stats.
type meter struct {
	Stats
	since, until clock.Instant
	// changed is when the backlog last changed.
	changed clock.Instant
	// area is the backlog summed over time, in packets × nanoseconds.
	area    float64
	waits   Histogram
	settled settlement
}

// settlement is how far a meter's Usage has been counted.
type settlement struct {
	at      clock.Instant
	busy    time.Duration
	chances int64 // of the trace in force
}

func newMeter(now clock.Instant, backlog int) meter {
	return meter{Stats: Stats{QueueMin: math.MaxInt, QueueMax: backlog}, since: now, until: now, changed: now, settled: settlement{at: now}}
}

// hold accounts for a backlog that has lasted until now.
func (m *meter) hold(backlog int, now clock.Instant) {
	if d := now.Sub(m.changed); d > 0 {
		m.changed = now
		m.area += float64(backlog) * float64(d)
		m.QueueMin = min(m.QueueMin, backlog)
		if backlog > 0 {
			m.Busy += d
		}
	}
}

func (p *Pipe) addToBacklog(pk *packet) {
	p.meter.hold(p.backlog, p.now)
	p.backlog++
	p.backlogBytes += len(pk.data)
	p.meter.QueueMax = max(p.meter.QueueMax, p.backlog)
}

func (p *Pipe) takeFromBacklog(pk *packet) {
	p.meter.hold(p.backlog, p.now)
	p.backlog--
	p.backlogBytes -= len(pk.data)
}

// Waits returns the delays that Stats.QueueDelay sums up.
func (p *Pipe) Waits() *Histogram { return &p.meter.waits }

// Unmetered says that nobody reads the bottleneck's figures. Of Stats, only
// the counts of packets and bytes then mean anything.
func (p *Pipe) Unmetered() { p.unmetered = true }

// Stats returns the pipe's figures.
func (p *Pipe) Stats() Stats {
	s := p.Totals()
	s.QueueDelay = p.meter.waits.Summary()
	return s
}

// Totals is Stats without the percentiles of QueueDelay, which take far longer than the rest.
func (p *Pipe) Totals() Stats {
	m := p.meter
	m.settle(&p.bottleneck, &p.set.capacity, max(m.until, p.now))
	m.Elapsed = m.changed.Sub(m.since)
	m.QueueDelay = m.waits.totals()
	if m.Elapsed > 0 {
		m.QueueMean = m.area / float64(m.Elapsed)
	} else {
		m.QueueMin = p.backlog
		m.QueueMean = float64(p.backlog)
	}
	return m.Stats
}

// ResetStats starts the figures again at now, for leaving out a warm-up.
func (p *Pipe) ResetStats(now clock.Instant) {
	p.moveTo(now)
	p.meter = newMeter(p.now, p.backlog)
	if p.set.capacity.trace != nil {
		p.meter.settled.chances = p.cursor.chancesBy(p.now)
	}
}
