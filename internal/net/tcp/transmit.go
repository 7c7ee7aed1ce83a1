package tcp

import (
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// segmentCount is how many segments of the given size carry n bytes. A bare FIN takes one.
func segmentCount(n, size int) int64 {
	if n <= size {
		return 1
	}
	return int64((n + size - 1) / size)
}

// wholeSegments rounds n down to a multiple of size. Division is slow, and n is often one segment.
func wholeSegments(n, size int) int {
	if n >= size && n < 2*size {
		return size
	}
	return n - n%size
}

// transmit hands the sink the sequence space s, to be cut into segments of size bytes.
func (c *Conn) transmit(now clock.Instant, s span, size int) {
	if c.accurate.on {
		s = c.transmitSingly(now, s, size)
	}
	out := c.header(now, s.start, 0)
	if s.end > c.sndFin {
		out.Flags |= wire.FIN
		s.end--
	}
	out.Len = s.size()
	out.SegmentSize = size
	for at := s.start; at < s.end; {
		piece := c.sndBuf.piece(at, int(s.end-at))
		out.Data = append(out.Data, piece)
		at += offset(len(piece))
	}
	if out.Len > 0 && s.end == c.sndEnd {
		out.Flags |= wire.PSH
	}
	c.counts.BytesSent += int64(out.Len)
	c.env.Totals.Sent += int64(out.Len)
	c.counts.SegmentsSent += segmentCount(out.Len, size)
	if s.start < c.sndMax {
		again := int(min(s.end, c.sndMax) - s.start)
		c.counts.BytesRetransmitted += int64(again)
		c.env.Totals.Retransmitted += int64(again)
		c.counts.SegmentsRetransmitted += segmentCount(again, size)
	} else if c.useECN && out.Len > 0 {
		c.markNewData(out)
	}
	if c.accurate.scalable && !c.ecn.withdrawn && out.Len > 0 {
		out.ECN = wire.ECT1 // on resent data too, which would otherwise wait in the classic queue
	}
	c.sink.Send(out)
}

func (c *Conn) sendAck(now clock.Instant) {
	out := c.header(now, c.controlSeq(), 0)
	if c.useSACK {
		c.addSACK(out)
	}
	if c.useArrivalTimes {
		c.addArrival(out)
	}
	c.sink.Send(out)
}

// sendProbe provokes an ACK, by sending a sequence number that the peer already has.
func (c *Conn) sendProbe(now clock.Instant) { c.sink.Send(c.header(now, c.sndUna-1, 0)) }

// controlSeq is a sequence number that the peer accepts on a segment without data.
func (c *Conn) controlSeq() offset {
	if c.sndMax < c.sndEdge+1<<c.sndScale {
		return c.sndMax
	}
	return c.sndNxt
}

// blank returns the host's one Outgoing, emptied but for Seq, Flags and Window.
func (c *Conn) blank() *Outgoing {
	out := &c.env.out
	out.Options = wire.Options{} // field by field, since clearing pointers takes longer
	out.Ack = 0
	out.ECN = wire.NotECT
	out.Data = out.Data[:0]
	out.Len = 0
	out.SegmentSize = 0
	return out
}

// header starts a segment, which acknowledges all that has been received.
func (c *Conn) header(now clock.Instant, at offset, flags wire.Flags) *Outgoing {
	r := &c.rcv
	out := c.blank()
	out.Seq = c.iss + wire.Seq(at)
	out.Ack = c.irs + wire.Seq(r.next)
	out.Flags = flags | wire.ACK
	out.Window = c.receiveWindow()
	if !c.useSACK && len(r.gaps) > 0 && r.lastAck == r.next && r.lastWindow > 0 {
		out.Window = r.lastWindow // with another window it would not count as a duplicate
	}
	if r.echoECN {
		out.Flags |= wire.ECE
	}
	if c.accurate.on {
		out.Flags |= c.accurate.reportMarks()
	}
	if c.useTimestamps {
		out.HasTimestamps = true
		out.TSVal = c.stamps.at(now)
		out.TSEcr = c.stamps.recent
	}
	r.edge = max(r.edge, r.next+offset(out.Window)<<c.rcvScale)
	r.lastAck = r.next
	r.lastWindow = out.Window
	r.ackedAt = now
	r.ack = ackNotDue
	r.unacked = 0
	c.timers.delayedAck = clock.Never
	return out
}
