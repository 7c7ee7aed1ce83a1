package emu

import "github.com/vegas-tcp/vegas/stack/clock"

// EventKind is what happened to a packet.
type EventKind uint8

// The kinds of Event.
const (
	Enqueued EventKind = iota // joined the bottleneck's queue
	Dequeued                  // left the bottleneck, fully sent
	Dropped
	Marked
)

// Event is one step in a packet's way through a pipe.
type Event struct {
	// At is when it happened, which may be before the call that reports it.
	At    clock.Instant
	Kind  EventKind
	Cause Cause // if Dropped
	// Queue is the bottleneck's length afterwards.
	Queue int
	// Data is lent for the call. It is nil for a packet that could not be stored.
	Data []byte
}

// Observe has f called for every event, in order of time, or stops that if f
// is nil. f must not call the pipe.
func (p *Pipe) Observe(f func(Event)) {
	p.observer = f
	p.plainUntil = notPlain
}

func (p *Pipe) observe(kind EventKind, pk *packet) {
	if p.observer != nil {
		p.observer(Event{At: p.now, Kind: kind, Queue: p.backlog, Data: pk.data})
	}
}

func (p *Pipe) report(data []byte, cause Cause) {
	p.meter.Drops[cause]++
	if p.observer != nil {
		p.observer(Event{At: p.now, Kind: Dropped, Cause: cause, Queue: p.backlog, Data: data})
	}
}
