package emu

import (
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/link"
)

// MemoryLimit is the most that one pipe allocates for packets. Beyond it, the
// pipe drops them as Overload.
const MemoryLimit = 1 << 30

const (
	maxPacket = wire.IPv6Len + wire.MaxPacket
	// packetCost covers a packet's record and its places in the heap and in a batch.
	packetCost = 320
)

// bufferSizes are the size classes of the pool. The smaller ones fit an ACK, the
// least IPv4 MTU, an Ethernet frame, a page and a jumbo frame.
var bufferSizes = [...]int{128, 640, 1536, 4096, 9472, 24576, maxPacket}

type packet struct {
	Parcel
	next   *packet
	class  uint8 // index into bufferSizes
	serial uint64
	route  link.Route
}

// list is a first-in, first-out queue of packets. A packet is in one at most.
type list struct{ head, tail *packet }

func (l *list) push(pk *packet) {
	if l.head == nil {
		l.head = pk
	} else {
		l.tail.next = pk
	}
	l.tail = pk
}

// pop returns nil if the list is empty.
func (l *list) pop() *packet {
	pk := l.head
	if pk != nil {
		l.head = pk.next
		pk.next = nil
		if l.head == nil {
			l.tail = nil
		}
	}
	return pk
}

// cutThrough removes the packets up to last, which may be nil, and returns the first. They stay linked.
func (l *list) cutThrough(last *packet) *packet {
	if last == nil {
		return nil
	}
	first := l.head
	l.head = last.next
	last.next = nil
	if l.head == nil {
		l.tail = nil
	}
	return first
}

// pool recycles packets. Idle ones count towards its limit too.
type pool struct {
	free [len(bufferSizes)]*packet // stacks, so that the warmest is used first
	room int
}

// sizeStep divides all of bufferSizes but the last.
const sizeStep = 128

// classes gives the class of each size, in steps and rounded up.
var classes = func() (table [maxPacket/sizeStep + 2]uint8) {
	for steps := range table {
		for bufferSizes[table[steps]] < min(steps*sizeStep, maxPacket) {
			table[steps]++
		}
	}
	return table
}()

func classOf(size int) uint8 { return classes[uint(size+sizeStep-1)/sizeStep] }

// costOf is what a packet of a class counts against the memory limit.
func costOf(class uint8) int { return bufferSizes[class] + packetCost }

// reuse returns an idle packet of a class, or nil.
func (p *pool) reuse(class uint8) *packet {
	pk := p.free[class]
	if pk != nil {
		p.free[class] = pk.next
		pk.next = nil
	}
	return pk
}

// get returns a packet that can hold size bytes, or nil at the limit.
func (p *pool) get(size int) *packet {
	class := classOf(size)
	if pk := p.reuse(class); pk != nil {
		return pk
	}
	cost := costOf(class)
	// Make room by giving up idle buffers of other sizes.
	for other := range p.free {
		for p.room < cost && p.free[other] != nil {
			p.free[other] = p.free[other].next
			p.room += costOf(uint8(other))
		}
	}
	if p.room < cost {
		return nil
	}
	p.room -= cost
	return &packet{Parcel: Parcel{data: make([]byte, 0, bufferSizes[class])}, class: class}
}

// shed gives up the idle packets.
func (p *pool) shed() {
	for class := range p.free {
		for ; p.free[class] != nil; p.free[class] = p.free[class].next {
			p.room += costOf(uint8(class))
		}
	}
}

func (p *pool) put(pk *packet) {
	pk.next = p.free[pk.class]
	p.free[pk.class] = pk
}
