package emu

import (
	"math"

	"github.com/vegas-tcp/vegas/stack/clock"
)

// Most links are plain: a fixed rate or none, a drop-tail queue and a fixed delay. Their
// packets leave in the order in which they came, so there is little to decide. The functions
// here do for such a link what replay, join and finish do for any, on the same state.
// The one difference is that a packet that is due stays in the delay line until Dequeue.

// notPlain is earlier than any instant.
const notPlain clock.Instant = math.MinInt64

func (s *settings) isPlain() bool {
	fixedTimes := s.capacity.trace == nil && s.delayTrace == nil && s.jitter == 0 && s.slot == slotSpec{}
	inOrder := s.reorder.chance == 0 && s.gap == 0
	return fixedTimes && inOrder && s.aqm.kind == dropTail && s.limit == 0
}

// becomePlain starts the short cuts, if the settings allow them and earlier
// settings have left nothing behind. They last until the settings next change.
func (p *Pipe) becomePlain() {
	if !p.mayBePlain || p.observer != nil {
		return
	}
	l := &p.line
	outOfOrder := p.ready.head != nil || len(l.overtakers) > 0 || l.lastDue > p.now.Add(p.set.delay) || p.sinceReorder > 0
	awaitsSlot := l.inOrder.head != nil && l.inOrder.head.due < l.slotAt
	queuedWithoutRate := p.backlog > 0 && p.set.capacity.rate == 0
	if outOfOrder || awaitsSlot || queuedWithoutRate {
		return
	}
	p.queue = &p.waiting.(*fifo).list
	p.plainUntil = min(p.nextChange(), p.wanderer.next())
}

func (p *Pipe) advancePlain(now clock.Instant) {
	p.meter.until = max(p.meter.until, now)
	if p.end <= now {
		p.finishPlain(now)
	}
}

// finishPlain ends the transmissions that are over by now, of which there is at least one.
func (p *Pipe) finishPlain(now clock.Instant) {
	for {
		p.now = p.end
		if !p.unmetered {
			p.meter.hold(p.backlog, p.now)
		}
		p.backlog--
		p.backlogBytes -= len(p.sending.data)
		p.delayPlain(p.sending)
		if p.backlog == 0 {
			p.sending = nil
			p.end = clock.Never
			p.idleSince = p.now
			return
		}
		p.beginPlain(p.queue.pop())
		if p.end > now {
			return
		}
	}
}

func (p *Pipe) delayPlain(pk *packet) {
	pk.due = p.now.Add(p.set.delay)
	p.line.lastDue = pk.due
	p.line.inOrder.push(pk)
}

func (p *Pipe) beginPlain(pk *packet) {
	p.sending = pk
	p.unsent = len(pk.data)
	p.begun = p.now
	p.end = p.now.Add(p.timeFor(p.set.capacity.wireBytes(len(pk.data))))
	if !p.unmetered {
		p.meter.waits.Add(p.now.Sub(pk.arrived))
	}
}

func (p *Pipe) joinPlain(pk *packet) {
	if p.set.capacity.rate == 0 {
		p.delayPlain(pk)
		return
	}
	if p.backlog > 0 && !p.hasRoom(len(pk.data)) {
		p.drop(pk, QueueFull)
		return
	}
	if !p.unmetered {
		p.meter.hold(p.backlog, p.now)
		p.meter.QueueMax = max(p.meter.QueueMax, p.backlog+1)
	}
	p.backlog++
	p.backlogBytes += len(pk.data)
	if p.backlog == 1 {
		p.beginPlain(pk)
	} else {
		p.queue.push(pk)
	}
}
