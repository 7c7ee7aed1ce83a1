package emu

import (
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// A network of pipes passes its packets on as parcels, which spares it a link.Packet and
// a look at the headers at each step. Its pipes are either all hollow or none, and have
// no use for Enqueue and Dequeue.

// Path is a packet's way through a network. It takes the place of a link.Route.
type Path uint16

// Parcel is a packet that has left a pipe. It is lent until that pipe's next Release.
type Parcel struct{ pk *packet }

// Exists is false for what follows the last parcel.
func (c Parcel) Exists() bool { return c.pk != nil }

// Next returns the parcel that left after this one, in the same Release.
func (c Parcel) Next() Parcel { return Parcel{c.pk.next} }

// Path is the one that the packet was sent on.
func (c Parcel) Path() Path { return c.pk.path }

// Due is when the packet was to leave.
func (c Parcel) Due() clock.Instant { return c.pk.due }

// Unpack sets the packet's Data, Checksum and Arrived in out.
func (c Parcel) Unpack(out *link.Packet) {
	out.Data = c.pk.data
	out.Checksum = c.pk.checksum
	out.Arrived = c.pk.due
}

// Send is Enqueue for a packet that starts on a path.
func (p *Pipe) Send(now clock.Instant, in *link.Packet, path Path) {
	if p.hollow && in.Checksum == link.Partial && in.SegmentSize <= 0 {
		_, headers, isTCP := wire.TCPHeaders(in.Data)
		if size := in.Len(); isTCP && size <= maxPacket {
			p.accept(now, in.Data[:headers], size, link.Partial, path)
			return
		}
	}
	p.enqueue(now, in, &link.Route{}, path)
}

// Relay takes a parcel from another pipe, at the time that it was due there.
func (p *Pipe) Relay(c Parcel) {
	pk := c.pk
	p.accept(pk.due, pk.data[:pk.stored], len(pk.data), pk.checksum, pk.path)
}

// accept is enqueue for a packet that needs neither cutting nor a checksum.
func (p *Pipe) accept(now clock.Instant, start []byte, size int, checksum link.Checksum, path Path) {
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
	if !p.impairs && p.plainUntil != notPlain {
		p.joinPlain(pk)
	} else {
		p.impair(pk)
	}
}
