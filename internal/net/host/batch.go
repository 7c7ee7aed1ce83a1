package host

import (
	"net/netip"

	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/link"
)

// A batch goes to the link when it is this large, so that the first packets travel
// while the rest are being made.
const (
	batchPackets = 64
	batchBytes   = 256 << 10
)

// batch collects outgoing packets. Their payloads stay where they are.
type batch struct {
	link link.Link
	// roamingAddr, if valid, is the inner IPv4 source of all that a dialled link sends.
	// A server with several stacks tells its clients apart by it.
	roamingAddr netip.Addr
	// The first count of packets are in use.
	packets []link.Packet
	count   int
	// headers and pieces back the packets' Data and Tail.
	headers []byte
	pieces  [][]byte
	bytes   int
}

// addTCP adds a segment of the flow f, whose pair is given to save working it out.
func (b *batch) addTCP(f *Flow, pair wire.Pair, out *tcp.Outgoing) {
	out.SrcPort = f.Local.Port()
	out.DstPort = f.Remote.Port()
	headerStart := len(b.headers)
	if pair != wire.NoPair {
		b.headers = wire.AppendPlain(b.headers, pair, out.ECN, &out.TCP, out.Len)
	} else {
		b.appendHeaders6(f, out)
	}
	p := b.next(headerStart, link.Partial, &f.Route)
	if out.Len > 0 {
		firstPiece := len(b.pieces)
		for i := range out.Data { //nolint:staticcheck // for one or two, this is quicker than a copy of the slice
			b.pieces = append(b.pieces, out.Data[i])
		}
		p.Tail = b.pieces[firstPiece:]
		if out.Len > out.SegmentSize {
			p.SegmentSize = out.SegmentSize
		}
	}
	b.added(out.Len)
}

func (b *batch) appendHeaders6(f *Flow, out *tcp.Outgoing) {
	// Fields are set one by one: a literal is built and then copied, which stalls the processor.
	var ip wire.IP
	ip.Src = f.Local.Addr()
	ip.Dst = f.Remote.Addr()
	ip.ECN = out.ECN
	b.headers = wire.AppendTCP(b.headers, &ip, &out.TCP, out.Len)
}

// addICMP adds an ICMP message that answers the packet whose header is to.
func (b *batch) addICMP(to *wire.IP, route link.Route, m *wire.ICMP) {
	start := len(b.headers)
	b.headers = m.Append(b.headers, to.Dst, to.Src)
	b.next(start, link.Verified, &route)
	b.added(len(m.Body))
}

func (b *batch) addUDP(ip *wire.IP, route link.Route, port uint16, payload []byte) {
	if b.roamingAddr.IsValid() && ip.Src.Is4() {
		ip.Src = b.roamingAddr
	}
	start := len(b.headers)
	b.headers = wire.AppendUDP(b.headers, ip, port, payload)
	b.next(start, link.Verified, &route)
	b.added(len(payload))
}

// next adds the packet whose headers begin at start.
func (b *batch) next(start int, checksum link.Checksum, route *link.Route) *link.Packet {
	if b.count == len(b.packets) {
		b.packets = append(b.packets, link.Packet{})
	}
	p := &b.packets[b.count]
	b.count++
	p.Data = b.headers[start:]
	p.Tail = nil
	p.SegmentSize = 0
	p.Checksum = checksum
	p.Route = *route
	return p
}

// added counts the payload of the newest packet, and sends the batch if it is full.
func (b *batch) added(payload int) {
	b.bytes += payload
	if b.bytes >= batchBytes || b.count == batchPackets {
		b.send()
	}
}

func (b *batch) flush() {
	if b.count > 0 {
		b.send()
	}
}

func (b *batch) send() {
	b.link.Send(b.packets[:b.count])
	// The pieces would keep their pages from being freed. For so few, clear is slower than a loop.
	for i := len(b.pieces) - 1; i >= 0; i-- {
		b.pieces[i] = nil
	}
	b.count = 0
	b.headers = b.headers[:0]
	b.pieces = b.pieces[:0]
	b.bytes = 0
}
