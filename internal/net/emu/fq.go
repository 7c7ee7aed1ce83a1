package emu

import (
	"encoding/binary"
	"net/netip"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// The defaults of RFC 8290 section 5.2.
const (
	flowBuckets = 1024
	// quantum is how many bytes a flow may send in its turn: one Ethernet frame.
	quantum = 1514
)

type flow struct {
	codel
	// deficit is how many bytes it may still send in this turn.
	deficit int
	// active says that it is in one of the two lists.
	active bool
	next   *flow
}

type flowList struct{ head, tail *flow }

func (l *flowList) push(f *flow) {
	if l.head == nil {
		l.head = f
	} else {
		l.tail.next = f
	}
	l.tail = f
}

func (l *flowList) pop() *flow {
	f := l.head
	l.head = f.next
	f.next = nil
	return f
}

// fqCodel gives each flow a CoDel queue and serves them in turn (RFC 8290).
type fqCodel struct {
	flows [flowBuckets]flow
	// A flow that has just become active is new, and is served before the old ones.
	newFlows, oldFlows flowList
	salt               uint64
}

func newFQCodel(shared *codelShared, salt uint64) *fqCodel {
	q := &fqCodel{salt: salt}
	for i := range q.flows {
		q.flows[i].shared = shared
	}
	return q
}

// bucket hashes the five-tuple, and the outer address or the path, because
// encapsulated peers may all use the same inner one.
func (q *fqCodel) bucket(pk *packet) *flow {
	h := hashAddr(q.salt^uint64(pk.route.Remote.Port())^uint64(pk.path), pk.route.Remote.Addr())
	var ip wire.IP
	_, err := ip.ParseHeader(pk.data)
	if err == nil {
		const portsLen = 4 // Both TCP and UDP start with the two ports.
		protoAndPorts := uint64(ip.Proto) << (portsLen * bitsPerByte)
		if (ip.Proto == wire.ProtoTCP || ip.Proto == wire.ProtoUDP) && len(ip.Payload) >= portsLen {
			protoAndPorts |= uint64(binary.BigEndian.Uint32(ip.Payload))
		}
		h = mix(hashAddr(hashAddr(h, ip.Src), ip.Dst) ^ protoAndPorts)
	}
	return &q.flows[h%flowBuckets]
}

func hashAddr(h uint64, addr netip.Addr) uint64 {
	b := addr.As16()
	h = mix(h ^ binary.BigEndian.Uint64(b[:8]))
	return mix(h ^ binary.BigEndian.Uint64(b[8:]))
}

func (q *fqCodel) push(pk *packet) {
	f := q.bucket(pk)
	f.push(pk)
	if !f.active {
		f.active = true
		f.deficit = quantum
		q.newFlows.push(f)
	}
}

func (q *fqCodel) pop(now clock.Instant) *packet {
	for {
		from := &q.newFlows
		if from.head == nil {
			from = &q.oldFlows
		}
		f := from.head
		if f == nil {
			return nil
		}
		if f.deficit <= 0 {
			f.deficit += quantum
			q.oldFlows.push(from.pop())
			continue
		}
		pk := f.pop(now)
		if pk != nil {
			f.deficit -= len(pk.data)
			return pk
		}
		// An emptied new flow takes a turn among the old, or it could starve them.
		from.pop()
		if from == &q.newFlows {
			q.oldFlows.push(f)
		} else {
			f.active = false
		}
	}
}

// evict removes the oldest packet of the longest queue. There must be one.
func (q *fqCodel) evict() *packet {
	var longest *flow
	for _, f := range [...]*flow{q.newFlows.head, q.oldFlows.head} {
		for ; f != nil; f = f.next {
			if f.packets.head != nil && (longest == nil || f.bytes > longest.bytes) {
				longest = f
			}
		}
	}
	return longest.remove()
}

func (q *fqCodel) drain() (all list) {
	for i := range q.flows {
		for pk := q.flows[i].remove(); pk != nil; pk = q.flows[i].remove() {
			all.push(pk)
		}
	}
	return all
}
