package emu

import (
	"slices"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// If a link is plain for good and loses nothing, a packet's time to leave is known as it arrives.
// One ring can then stand for the queue, the transmitter and the delay line, and nothing moves.

const (
	// headerRoom holds the headers of any TCP packet over plain IPv4.
	headerRoom = wire.IPv4Len + wire.TCPLen + wire.MaxOptionsLen
	// The ring grows by a quarter, and at least by minGrowth slots.
	growthDivisor = 4
	minGrowth     = 4
)

// lane is that ring, in which each slot is followed by the next.
type lane struct {
	// The packets from lent to head have left, and those from sending to tail are at the
	// bottleneck. tail is always an empty slot, and never due.
	lent, head, sending, tail *Parcel
	// freeAt is when the last packet will have been sent.
	freeAt clock.Instant
	// lentCost is what the packets that are lent count against the memory limit.
	lentCost int
	// last is worked out anew when a packet's size differs from the one before.
	last tariff
}

// tariff is what a packet of some size costs.
type tariff struct {
	size, cost int
	// Sending it takes time, and a fraction of a nanosecond that is in the units of bottleneck.carry.
	time     time.Duration
	fraction uint64
}

func (p *Pipe) tariffFor(size int) tariff {
	t := tariff{size: size, cost: costOf(classOf(size))}
	if c := &p.set.capacity; c.rate > 0 {
		work := uint64(c.wireBytes(size)) * bitsPerByte * uint64(time.Second)
		t.time = time.Duration(work / uint64(c.rate))
		t.fraction = work % uint64(c.rate)
	}
	return t
}

func (l *lane) isOpen() bool { return l.head != nil }

// OpenLane makes a new, hollow pipe quicker, if its SPEC allows. In return, the caller uses parcels,
// never looks at a hollow payload or goes back in time, and calls neither SetSpec nor Observe.
func (p *Pipe) OpenLane() {
	if p.mayBePlain && !p.impairs && p.observer == nil && min(p.nextChange(), p.wanderer.next()) == clock.Never {
		slot := &Parcel{due: clock.Never}
		slot.following = slot
		p.lane = lane{lent: slot, head: slot, tail: slot, freeAt: p.now, last: p.tariffFor(0)}
	}
}

// grow adds empty slots behind the tail. They share a buffer, in which a hollow packet's payload
// is whatever lies behind its headers. So many packets fit in the processor's cache.
func (l *lane) grow(count int) {
	slots := make([]Parcel, count)
	shared := make([]byte, count*headerRoom+ethernetMTU)
	for i := count - 1; i >= 0; i-- {
		slots[i] = Parcel{data: shared[i*headerRoom:][:0:ethernetMTU], room: headerRoom, following: l.tail.following}
		l.tail.following = &slots[i]
	}
}

// advanceLane accounts for the transmissions that are over by now.
func (p *Pipe) advanceLane(now clock.Instant) {
	l := &p.lane
	p.now = now
	for p.end <= now {
		end := p.end
		p.meter.hold(p.backlog, end)
		p.backlog--
		p.backlogBytes -= len(l.sending.data)
		if p.backlog == 0 {
			p.end = clock.Never
			return
		}
		l.sending = l.sending.following
		p.end = l.sending.due - clock.Instant(p.set.delay)
		p.meter.waits.Add(end.Sub(l.sending.arrived))
	}
}

// accept takes a packet of size bytes that begins with start, and needs neither cutting nor a checksum.
func (p *Pipe) accept(now clock.Instant, start []byte, size int, checksum link.Checksum, path Path) {
	l := &p.lane
	if !l.isOpen() {
		p.acceptAny(now, start, size, checksum, path)
		return
	}
	// The slot is filled first, so that the arguments need not be kept. If the packet is dropped, it stays the tail.
	slot := l.tail
	if size > cap(slot.data) || len(start) > int(slot.room) {
		slot.data = make([]byte, bufferSizes[classOf(size)])
		slot.room = int32(len(slot.data))
	}
	slot.arrived = now
	slot.checksum = checksum
	slot.path = path
	slot.fill(start, size)
	if p.unmetered && l.freeAt <= slot.arrived {
		p.backlog = 0
		p.backlogBytes = 0
		p.end = clock.Never
	} else {
		p.advanceLane(slot.arrived)
	}
	if size != l.last.size {
		l.last = p.tariffFor(size)
	}
	p.meter.In.Packets++
	p.meter.In.Bytes += int64(size)
	cost := l.last.cost
	if p.pool.room < cost {
		p.meter.Drops[Overload]++
		return
	}
	if p.backlog > 0 && !p.hasRoom(size) {
		p.meter.Drops[QueueFull]++
		return
	}
	p.pool.room -= cost
	slot.cost = int32(cost)
	p.held++
	sent := max(l.freeAt, slot.arrived)
	rate := uint64(p.set.capacity.rate)
	if rate > 0 {
		takes := l.last.time
		p.carry += l.last.fraction
		if p.carry >= rate {
			p.carry -= rate
			takes++
		}
		sent = sent.Add(takes)
		if p.backlog == 0 {
			l.sending = slot
			p.end = sent
		}
		p.backlog++
		p.backlogBytes += size
	}
	l.freeAt = sent
	slot.due = sent.Add(p.set.delay)
	if rate > 0 && !p.unmetered {
		p.meterArrival()
	}
	if l.tail.following == l.lent {
		l.grow(max(p.held/growthDivisor, minGrowth))
	}
	l.tail = l.tail.following
	l.tail.due = clock.Never
}

// meterArrival is for a packet that has just joined the backlog.
func (p *Pipe) meterArrival() {
	p.meter.hold(p.backlog-1, p.now)
	p.meter.QueueMax = max(p.meter.QueueMax, p.backlog)
	if p.backlog == 1 {
		p.meter.waits.Add(0)
	}
}

// cutIntoLane is enqueue for a lane.
func (p *Pipe) cutIntoLane(now clock.Instant, in *link.Packet, path Path) {
	count, size := in.Segments()
	tcpStart, headers, isTCP := wire.TCPHeaders(in.Data)
	checksum := p.checksumAfterCutting(in.Checksum, count, isTCP)
	total := in.Len()
	for i := range count {
		switch {
		case size > maxPacket:
			p.meter.In.Packets++
			p.meter.In.Bytes += int64(size)
			p.meter.Drops[TooBig]++
		case checksum == link.Partial:
			offset := i * in.SegmentSize
			p.scratch = slices.Grow(p.scratch[:0], size)[:min(size, total-offset)]
			copy(p.scratch, in.Data[:headers])
			if count > 1 {
				wire.CutSegment(p.scratch, tcpStart, offset, i == count-1)
			}
			p.accept(now, p.scratch[:headers], len(p.scratch), checksum, path)
		default:
			p.scratch = in.AppendSegment(p.scratch[:0], i)
			p.accept(now, p.scratch, len(p.scratch), checksum, path)
		}
	}
}

// Release is Dequeue for parcels. It returns the first, or nil.
func (p *Pipe) Release(now clock.Instant) *Parcel {
	l := &p.lane
	if !l.isOpen() {
		return p.releaseParcels(now)
	}
	now = min(now, clock.Never-1) // or the tail would be due
	p.pool.room += l.lentCost
	l.lentCost = 0
	first := l.head
	l.lent = first
	if first.due > now {
		return nil
	}
	for slot := first; ; slot = slot.following {
		l.lentCost += int(slot.cost)
		p.held--
		if p.fenced > 0 {
			p.fenced--
		}
		p.meter.Out.Packets++
		p.meter.Out.Bytes += int64(len(slot.data))
		slot.isLast = slot.following.due > now
		if slot.isLast {
			l.head = slot.following
			return first
		}
	}
}
