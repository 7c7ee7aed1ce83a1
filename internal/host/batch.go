package host

import (
	"github.com/vegas-tcp/vegas/internal/tcp"
	"github.com/vegas-tcp/vegas/internal/wire"
	"github.com/vegas-tcp/vegas/stack/link"
)

// A batch goes to the link when it is this large, so the path starts on it early.
const (
	batchPackets = 64
	batchBytes   = 256 << 10
)

// batch collects outgoing packets. Their payloads stay where they are.
type batch struct {
	link    link.Link
	packets []link.Packet
	// headers and pieces back the packets' Data and Tail.
	headers []byte
	pieces  [][]byte
	bytes   int
}

func (b *batch) addTCP(f *Flow, out *tcp.Outgoing) {
	ip := wire.IP{Src: f.Local.Addr(), Dst: f.Remote.Addr(), ECN: out.ECN}
	out.SrcPort, out.DstPort = f.Local.Port(), f.Remote.Port()
	header, piece := len(b.headers), len(b.pieces)
	b.headers = wire.AppendTCP(b.headers, &ip, &out.TCP, out.Len)
	b.pieces = append(b.pieces, out.Data...)
	p := link.Packet{Data: b.headers[header:], Tail: b.pieces[piece:], Checksum: link.Partial, Route: f.Route}
	if out.Len > out.SegmentSize {
		p.SegmentSize = out.SegmentSize
	}
	b.add(p, out.Len)
}

// addICMP answers the packet to.
func (b *batch) addICMP(to *wire.IP, route link.Route, m *wire.ICMP) {
	start := len(b.headers)
	b.headers = m.Append(b.headers, to.Dst, to.Src)
	b.add(link.Packet{Data: b.headers[start:], Checksum: link.Verified, Route: route}, len(m.Body))
}

func (b *batch) addUDP(ip *wire.IP, route link.Route, port uint16, payload []byte) {
	start := len(b.headers)
	b.headers = wire.AppendUDP(b.headers, ip, port, payload)
	b.add(link.Packet{Data: b.headers[start:], Checksum: link.Verified, Route: route}, len(payload))
}

func (b *batch) add(p link.Packet, payload int) {
	b.packets = append(b.packets, p)
	if b.bytes += payload; b.bytes >= batchBytes || len(b.packets) == batchPackets {
		b.flush()
	}
}

func (b *batch) flush() {
	if len(b.packets) == 0 {
		return
	}
	b.link.Send(b.packets)
	b.packets, b.headers, b.pieces, b.bytes = b.packets[:0], b.headers[:0], b.pieces[:0], 0
}
