package emu

import (
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// A network of pipes passes its packets on as parcels, which spares it a link.Packet and
// a look at the headers at each step. Its pipes are either all hollow or none, and have
// no use for Enqueue and Dequeue.

// Path is a packet's way through a network. It takes the place of a link.Route.
type Path uint16

// Parcel is a packet as a pipe holds it. One that has left is lent until that pipe's next Release.
type Parcel struct {
	data []byte
	// following is the next that left in the same Release, unless this one isLast.
	following    *Parcel
	arrived, due clock.Instant
	// stored is how much of data means anything. Of a hollow packet, that is only the headers.
	stored int32
	// In a lane, room is the most that can be stored, and cost what the packet counts against the memory limit.
	room, cost int32
	path       Path
	checksum   link.Checksum
	isLast     bool
}

// Next returns the parcel that left after this one in the same Release, or nil.
func (c *Parcel) Next() *Parcel {
	if c.isLast {
		return nil
	}
	return c.following
}

// EndsRun reports whether no parcel on the same path comes next.
func (c *Parcel) EndsRun() bool { return c.isLast || c.following.path != c.path }

// Path is the one that the packet was sent on.
func (c *Parcel) Path() Path { return c.path }

// Due is when the packet was to leave.
func (c *Parcel) Due() clock.Instant { return c.due }

// Unpack sets the packet's Data, Checksum and Arrived in out.
func (c *Parcel) Unpack(out *link.Packet) {
	out.Data = c.data
	out.Checksum = c.checksum
	out.Arrived = c.due
}

// fill makes it a packet of size bytes that begins with start. The rest is whatever the buffer held before.
func (c *Parcel) fill(start []byte, size int) {
	c.data = c.data[:size]
	c.stored = int32(len(start))
	copy(c.data, start)
}

// Send is Enqueue for a packet that starts on a path. If it is Partial, it must be TCP.
func (p *Pipe) Send(now clock.Instant, in *link.Packet, path Path) {
	size := in.Len()
	switch {
	case p.hollow && in.Checksum == link.Partial && in.SegmentSize <= 0 && size <= maxPacket:
		p.accept(now, in.Data, size, link.Partial, path)
	case p.lane.isOpen():
		p.cutIntoLane(now, in, path)
	default:
		p.enqueue(now, in, &link.Route{}, path)
	}
}

// Relay takes a parcel from another pipe, at the time that it was due there.
func (p *Pipe) Relay(c *Parcel) {
	p.accept(c.due, c.data[:c.stored], len(c.data), c.checksum, c.path)
}

// acceptAny is accept for a pipe without a lane.
func (p *Pipe) acceptAny(now clock.Instant, start []byte, size int, checksum link.Checksum, path Path) {
	now = max(now, p.now)
	if now < p.plainUntil {
		p.advancePlain(now)
	} else {
		p.replay(now)
	}
	p.now = now
	p.count++
	p.meter.In.Packets++
	p.meter.In.Bytes += int64(size)
	pk := p.pool.reuse(classOf(size))
	if pk != nil {
		p.enter(pk)
	} else {
		pk = p.newPacket(size)
		if pk == nil {
			return
		}
	}
	pk.path = path
	pk.checksum = checksum
	pk.fill(start, size)
	p.impair(pk)
}

// releaseParcels is Release for a pipe without a lane.
func (p *Pipe) releaseParcels(now clock.Instant) *Parcel {
	p.releaseAny(now)
	if p.lent == nil {
		return nil
	}
	pk := p.lent
	for ; pk.next != nil; pk = pk.next {
		pk.following = &pk.next.Parcel
		pk.isLast = false
	}
	pk.isLast = true
	return &p.lent.Parcel
}
