package emu

import (
	"time"

	"github.com/vegas-tcp/vegas/stack/clock"
)

const bitsPerByte = 8

// bottleneck is a queue and the transmitter that empties it.
type bottleneck struct {
	waiting discipline
	// queue is the list inside waiting, while the pipe is plain.
	queue *list
	red   red
	// backlog counts packets, and backlogBytes their bytes. Both include the one being sent.
	backlog, backlogBytes int

	// sending is the packet on the wire, or nil. unsent bytes of it were left at begun.
	sending *packet
	unsent  int
	// The latest transmission runs from begun to end. end is Never while the link is idle.
	begun, end clock.Instant
	idleSince  clock.Instant
	// carry is the fraction of a nanosecond left from the last packet, times
	// the rate. Without it, a fast link would run faster than asked.
	carry  uint64
	cursor traceCursor
}

// wireBytes is what a packet costs at this rate, with tc's overheads.
func (c *capacity) wireBytes(size int) int64 {
	n := int64(max(size+c.overhead, 0))
	if cell := int64(c.cellSize); cell > 0 {
		cells := (n + cell - 1) / cell
		n = cells * max(cell+int64(c.cellOverhead), 0)
	}
	return n
}

// join puts a packet in the bottleneck's queue, unless the AQM or a full buffer drops it.
func (p *Pipe) join(pk *packet) {
	if p.dropsOnArrival(pk) {
		p.drop(pk, AQM)
		return
	}
	if p.hasRoom(len(pk.data)) {
		p.waiting.push(pk)
		p.addToBacklog(pk)
		p.observe(Enqueued, pk)
	} else if fq, ok := p.waiting.(*fqCodel); ok {
		p.displace(fq, pk)
	} else {
		p.drop(pk, QueueFull)
	}
	if p.sending == nil {
		p.sendNext()
	}
}

// displace adds a packet to a full FQ-CoDel, which makes room at the cost of the flow with the longest queue.
func (p *Pipe) displace(fq *fqCodel, pk *packet) {
	// A buffer that has been made smaller keeps what it holds.
	mostBytes := max(p.set.queueBytes, p.backlogBytes)
	fq.push(pk)
	p.observe(Enqueued, pk)
	victim := fq.evict()
	p.backlogBytes += len(pk.data) - len(victim.data)
	p.drop(victim, QueueFull)
	for p.set.queueBytes > 0 && p.backlogBytes > mostBytes {
		victim = fq.evict()
		p.takeFromBacklog(victim)
		p.drop(victim, QueueFull)
	}
}

// dropsOnArrival lets RED or PIE act on a packet. They are never in force together, so they share a stream.
func (p *Pipe) dropsOnArrival(pk *packet) bool {
	if q, ok := p.waiting.(*pie); ok {
		if !q.signals(p.now, &p.random.red) {
			return false
		}
		return !q.mayMark() || !p.mark(pk)
	}
	if p.set.aqm.kind != aqmRED {
		return false
	}
	if p.backlog == 0 {
		p.red.idle(p.idleSince, p.now, p.idleSince.Sub(p.begun))
	}
	return p.red.signals(p.set, p.backlog, &p.random.red) && !p.mark(pk)
}

// signal is how CoDel acts on a packet that it has taken from the queue.
func (p *Pipe) signal(pk *packet) (dropped bool) {
	if p.mark(pk) {
		return false
	}
	p.dropQueued(pk)
	return true
}

// dropQueued drops a packet that an AQM has taken from the queue.
func (p *Pipe) dropQueued(pk *packet) {
	p.takeFromBacklog(pk)
	p.drop(pk, AQM)
}

func (p *Pipe) sendNext() {
	p.sending = p.waiting.pop(p.now)
	if p.sending == nil {
		p.end = clock.Never
		p.idleSince = p.now
		return
	}
	p.meter.waits.Add(p.now.Sub(p.sending.arrived))
	p.transmit(len(p.sending.data))
}

// transmit starts to send size bytes, and works out when the last will have left.
func (p *Pipe) transmit(size int) {
	p.unsent = size
	p.begun = p.now
	p.end = p.now
	if c := &p.set.capacity; c.trace != nil {
		p.end = p.cursor.send(p.now, size)
	} else if c.rate > 0 {
		p.end = p.now.Add(p.timeFor(c.wireBytes(size)))
	}
}

// timeFor is how long so many bytes take at the rate.
func (p *Pipe) timeFor(bytes int64) time.Duration {
	work := uint64(bytes)*bitsPerByte*uint64(time.Second) + p.carry
	rate := uint64(p.set.capacity.rate)
	p.carry = work % rate
	return time.Duration(work / rate)
}

// finish moves the packet that has been sent to the delay line.
func (p *Pipe) finish() {
	pk := p.sending
	p.takeFromBacklog(pk)
	p.observe(Dequeued, pk)
	if p.set.capacity.trace != nil {
		p.meter.Carried += float64(p.unsent)
	}
	delay := p.drawDelay()
	if p.set.jitter > 0 && p.set.capacity.rate > 0 {
		// Linux delays first and serialises after, so jitter neither reorders
		// packets nor brings them closer than the rate allows.
		pk.due = max(pk.arrived.Add(delay), p.line.lastDue).Add(p.now.Sub(p.begun))
		pk.due = max(pk.due, p.now.Add(p.leastDelay()))
	} else {
		pk.due = max(p.now.Add(delay), p.line.lastDue)
	}
	p.line.push(pk)
	p.sendNext()
}

// changeCapacity sends the rest of the current packet at the new speed. Otherwise,
// one packet on a slow link could hold up a change for hours.
func (p *Pipe) changeCapacity() {
	p.carry = 0
	if t := p.set.capacity.trace; t != nil {
		p.cursor = traceCursor{schedule: t.schedule, origin: p.now, spareAt: p.now}
		p.meter.settled.chances = 0
	}
	if p.sending != nil && p.end > p.now {
		left := float64(p.end.Sub(p.now)) / float64(p.end.Sub(p.begun))
		p.transmit(roundToInt(float64(p.unsent) * left))
	}
}

// roundToInt rounds a number that is not negative.
func roundToInt(x float64) int { return int(x + 0.5) }

// changeDiscipline moves the waiting packets to a new queue.
func (p *Pipe) changeDiscipline() {
	packets := p.waiting.drain()
	switch aqm := p.set.aqm; aqm.kind {
	case aqmCoDel:
		p.waiting = &codel{shared: newCodelShared(aqm, p.signal)}
	case aqmFQCoDel:
		p.waiting = newFQCodel(newCodelShared(aqm, p.signal), p.random.flowSalt)
	case aqmPIE:
		p.waiting = newPIE(aqm, p.now)
	case aqmDualPI2:
		// L4S is nothing without marks, so this AQM does not wait for the word ecn.
		p.waiting = newDualPI2(aqm, p.now, p.markCE, p.dropQueued)
	default:
		p.waiting = &fifo{}
		p.red = red{agedUntil: p.now}
	}
	for pk := packets.pop(); pk != nil; pk = packets.pop() {
		p.waiting.push(pk)
	}
}
