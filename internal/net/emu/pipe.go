package emu

import (
	"time"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// shedInterval is how often an empty pipe frees its idle buffers. It is long
// enough that a flow with pauses does not allocate them again and again.
const shedInterval = 10 * time.Second

// Pipe is one direction of a path: impairments, then a bottleneck, then a
// delay line. Each call first replays the events up to its instant, at their
// own times, so a late caller changes no result. It is not safe for concurrent use.
type Pipe struct {
	set     *settings
	changes []change      // still to come
	origin  clock.Instant // from which changes count
	// now is the last arrival, transmission or change. A delivery does not
	// move it, so a packet that is reported late can keep its arrival time.
	now clock.Instant
	// Before plainUntil, the pipe takes the short cuts of plain.go.
	plainUntil clock.Instant

	random   streams
	loss     lossChain
	policer  policer
	wanderer wanderer
	// count numbers the packets since origin, for the drop list.
	count uint64
	// sinceReorder counts the packets since one was reordered, for gap.
	sinceReorder int

	bottleneck
	line delayLine
	lane lane
	// delayTraceOrigin is when the delay trace came into force.
	delayTraceOrigin clock.Instant
	// ready holds the packets that are due, until Dequeue collects them.
	ready list
	// lent is the first of the packets that left last. Dequeue makes batch of them.
	lent  *packet
	batch []link.Packet
	pool  pool
	// scratch is where packets are cut for the lane.
	scratch []byte
	// shedAt is when the pool is next given up, if the pipe is empty then.
	shedAt clock.Instant

	// serial is the number of the newest packet.
	serial uint64
	// inside counts the packets at the bottleneck or in the delay line. held also counts those that are ready.
	inside, held int
	// fenced counts the held packets whose serial is at most fence.
	fence  uint64
	fenced int

	meter             meter
	observer          func(Event)
	hollow, unmetered bool
	// impairs and mayBePlain are worked out from set, once for all its packets.
	impairs, mayBePlain bool
}

// NewPipe returns an empty pipe. The SPEC's times count from start, and its
// own seed, if it has one, replaces seed.
func NewPipe(spec Spec, seed uint64, start clock.Instant) *Pipe {
	p := &Pipe{
		set:        &settings{},
		wanderer:   wanderer{written: &settings{}, fadeAt: clock.Never, handoverAt: clock.Never},
		now:        start,
		plainUntil: notPlain,
		bottleneck: bottleneck{waiting: &fifo{}, end: clock.Never},
		line:       delayLine{lastDue: start, slotAt: start},
		pool:       pool{room: MemoryLimit},
		shedAt:     start.Add(shedInterval),
		meter:      newMeter(start, 0),
	}
	p.random.seed(seed)
	p.SetSpec(start, spec)
	return p
}

// SetSpec replaces the SPEC. Its times and packet numbers count from now.
// Packets in the pipe stay, and the random streams go on unless it has a seed.
func (p *Pipe) SetSpec(now clock.Instant, spec Spec) {
	p.plainUntil = notPlain
	p.moveTo(now)
	if spec.seeded {
		p.random.seed(spec.seed)
	}
	p.origin = p.now
	p.changes = spec.changes
	p.count = 0
	p.adopt(&spec.first)
}

// apply restarts only the mechanisms whose settings differ.
func (p *Pipe) apply(s *settings) {
	old := p.set
	p.set = s
	p.impairs = s.impairs()
	p.mayBePlain = s.isPlain()
	if s.loss != old.loss {
		p.loss = newLossChain(s.loss, p.now)
	}
	p.policer.change(p.now, old.police, s.police)
	if s.delayTrace != old.delayTrace {
		p.delayTraceOrigin = p.now
	}
	if s.aqm != old.aqm {
		p.changeDiscipline()
	}
	if s.capacity != old.capacity {
		p.meter.settle(&p.bottleneck, &old.capacity, p.now)
		p.changeCapacity()
	}
	p.line.setSlot(p.now, s.slot, &p.random.slot)
}

func (p *Pipe) nextChange() clock.Instant {
	if len(p.changes) == 0 {
		return clock.Never
	}
	return p.origin.Add(p.changes[0].after)
}

// Advance replays the events up to now. Enqueue and Dequeue do so themselves;
// it is for bringing Stats up to date.
func (p *Pipe) Advance(now clock.Instant) {
	switch {
	case p.lane.isOpen():
		p.advanceLane(now)
	case now < p.plainUntil:
		p.advancePlain(now)
	default:
		p.replay(now)
	}
}

// replay is Advance for any settings.
func (p *Pipe) replay(now clock.Instant) {
	p.plainUntil = notPlain
	for {
		change := p.nextChange()
		delivery := p.line.next()
		step := clock.Never
		if p.inside > 0 || now != clock.Never {
			step = p.wanderer.next() // steps never end, so only a packet or a time can call for them
		}
		switch at := min(change, step, p.end, delivery); {
		case at > now || at == clock.Never:
			if now != clock.Never {
				p.meter.until = max(p.meter.until, now)
			}
			return
		case at == change:
			p.now = at
			p.adopt(&p.changes[0].settings)
			p.changes = p.changes[1:]
		case at == step:
			p.now = at
			p.wander(now)
		case at == p.end:
			p.now = at
			p.finish()
		default:
			pk := p.line.step(&p.random.slot)
			if pk != nil {
				p.inside--
				p.ready.push(pk)
			}
		}
	}
}

func (p *Pipe) moveTo(now clock.Instant) {
	now = max(now, p.now)
	p.Advance(now)
	p.now = now
}

// Hollow says that nobody reads the payload of Partial packets. The pipe then
// copies only their headers, and leaves them Partial unless it corrupts them.
func (p *Pipe) Hollow() { p.hollow = true }

// Enqueue copies a packet into the pipe, cut to wire size. An instant before
// the bottleneck's last event counts as that event's. It ignores in.Arrived.
func (p *Pipe) Enqueue(now clock.Instant, in *link.Packet) { p.enqueue(now, in, &in.Route, 0) }

func (p *Pipe) enqueue(now clock.Instant, in *link.Packet, route *link.Route, path Path) {
	count, size := in.Segments()
	tcpStart, headers, isTCP := wire.TCPHeaders(in.Data)
	checksum := p.checksumAfterCutting(in.Checksum, count, isTCP)
	total := in.Len()
	for i := range count {
		p.moveTo(now)
		p.meter.In.Packets++
		p.count++
		pk := p.newPacket(size)
		if pk == nil {
			p.meter.In.Bytes += int64(size)
			continue
		}
		pk.route = *route
		pk.path = path
		pk.checksum = checksum
		if checksum == link.Partial {
			offset := i * in.SegmentSize
			pk.fill(in.Data[:headers], min(size, total-offset))
			if count > 1 {
				wire.CutSegment(pk.data, tcpStart, offset, i == count-1)
			}
		} else {
			pk.data = in.AppendSegment(pk.data[:0], i)
			pk.stored = int32(len(pk.data))
		}
		p.meter.In.Bytes += int64(len(pk.data))
		p.impair(pk)
	}
}

// checksumAfterCutting is what is known about the checksums of the count packets that one is cut into.
func (p *Pipe) checksumAfterCutting(before link.Checksum, count int, isTCP bool) link.Checksum {
	switch {
	case before == link.Partial && isTCP && p.hollow:
		return link.Partial // and the payload is not copied
	case count > 1, before == link.Partial && isTCP:
		return link.Verified // since AppendSegment computes it
	case before == link.Partial:
		return link.Unverified
	}
	return before
}

// newPacket returns a packet with room for size bytes. If that is too large,
// or at the memory limit, it counts a drop and returns nil.
func (p *Pipe) newPacket(size int) *packet {
	if size > maxPacket {
		p.report(nil, TooBig)
		return nil
	}
	pk := p.pool.get(size)
	if pk == nil {
		p.report(nil, Overload)
		return nil
	}
	p.enter(pk)
	return pk
}

// enter accounts for a new packet.
func (p *Pipe) enter(pk *packet) {
	p.serial++
	p.inside++
	p.held++
	pk.serial = p.serial
	pk.arrived = p.now
}

func (p *Pipe) drop(pk *packet, cause Cause) {
	p.report(pk.data, cause)
	p.inside--
	p.leave(pk)
	p.pool.put(pk)
}

// leave accounts for a packet that has been dequeued or dropped.
func (p *Pipe) leave(pk *packet) {
	p.held--
	if pk.serial <= p.fence {
		p.fenced--
	}
}

// Next returns when to call Dequeue, or Never if the pipe is empty. Nothing is
// due sooner. Under jitter, slots or a change of settings, that call may yield nothing.
func (p *Pipe) Next() clock.Instant {
	if p.lane.isOpen() {
		return p.lane.head.due
	}
	return p.next()
}

func (p *Pipe) next() clock.Instant {
	if pk := p.line.inOrder.head; pk != nil && pk.due < p.plainUntil {
		return pk.due
	}
	if pk := p.ready.head; pk != nil {
		return pk.due
	}
	if p.inside == 0 {
		return clock.Never
	}
	// The end of a transmission needs no call of its own: the next one replays it.
	return min(p.line.next(), p.end.Add(p.leastDelay()), p.nextChange(), p.wanderer.next())
}

// Dequeue returns the packets that are due by now, each with Arrived set to
// when it was due. They are lent until the next Dequeue, and stay valid
// through other calls.
func (p *Pipe) Dequeue(now clock.Instant) []link.Packet {
	clear(p.batch)
	p.batch = p.batch[:0]
	p.releaseAny(now)
	for pk := p.lent; pk != nil; pk = pk.next {
		p.batch = append(p.batch, link.Packet{})
		out := &p.batch[len(p.batch)-1]
		pk.Unpack(out)
		out.Route = pk.route
	}
	return p.batch
}

// releaseAny moves the packets that are due by now to lent.
func (p *Pipe) releaseAny(now clock.Instant) {
	for pk := p.lent; pk != nil; {
		next := pk.next
		p.pool.put(pk)
		pk = next
	}
	from := &p.line.inOrder
	wasPlain := now < p.plainUntil
	if wasPlain {
		p.advancePlain(now)
	} else {
		p.replay(now)
		from = &p.ready
	}
	var last *packet
	for pk := from.head; pk != nil && pk.due <= now; pk = pk.next {
		if wasPlain {
			p.inside--
		}
		p.leave(pk)
		p.meter.Out.Packets++
		p.meter.Out.Bytes += int64(len(pk.data))
		last = pk
	}
	p.lent = from.cutThrough(last)
	if !wasPlain {
		p.becomePlain()
	}
	if now >= p.shedAt && p.held == 0 && now != clock.Never {
		p.shedAt = now.Add(shedInterval)
		p.pool.shed()
	}
}

// Len is the number of packets that have been neither dequeued nor dropped.
func (p *Pipe) Len() int { return p.held }

// Fence singles out the packets that are in the pipe now, for Fenced.
func (p *Pipe) Fence() {
	p.fence = p.serial
	p.fenced = p.held
}

// Fenced is how many of the packets from before the last Fence remain.
func (p *Pipe) Fenced() int { return p.fenced }
