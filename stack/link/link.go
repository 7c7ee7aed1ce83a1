// Package link defines how a stack exchanges IP packets with a network.
//
// Packets move in batches and are only ever lent: a batch and the bytes that it
// points to are valid until the call returns. Whoever needs them longer copies.
package link

import "net/netip"

// Link carries IP packets.
type Link interface {
	// Info describes the link. It does not change.
	Info() Info
	// Start begins delivery to r. It is called once, before Send.
	Start(r Receiver)
	// Send transmits a batch, or drops what it cannot. It takes every kind of
	// Packet, cutting and checksumming in software where the device will not.
	// It does not change the batch, never calls the Receiver, and does not
	// block for long. Calls of Send do not overlap.
	Send(batch []Packet)
	// Close releases the link and waits for delivery to end, so a Receiver
	// must not call it. Later calls of Send are dropped.
	Close() error
}

// Receiver takes the packets that arrive on a link. Calls do not overlap.
type Receiver interface {
	// Deliver hands over a batch, each packet whole in Data. It may call Send.
	Deliver(batch []Packet)
	// Fail reports that the link has stopped for good, other than by Close.
	Fail(err error)
}

// Info describes a link.
type Info struct {
	// MTU is the largest packet that the link can put on the wire.
	MTU int
	// SafeMTU is a size that nearly every path carries, where path MTU
	// discovery starts. Zero means that the whole path is known to carry MTU.
	SafeMTU int
	// Encapsulated says that packets travel inside datagrams, so Packet.Route
	// identifies the other end and inner addresses mean nothing.
	Encapsulated bool
	// Peer is the outer address of the other end, if there can be only one.
	Peer netip.AddrPort
	// Poller is nil unless the link has one.
	Poller Poller
}

// Poller lets a busy goroutine fetch its own input, which saves waking two others.
type Poller interface {
	// Poll delivers a waiting batch on the caller's goroutine, so the caller must
	// hold no lock that Deliver takes. It reports whether there was one.
	// beforeSleep says that the caller has nothing else to do: Poll may then
	// spin briefly, and after false the link delivers by itself again.
	Poll(beforeSleep bool) bool
}
