package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// maxClockDrift is how fast the two hosts' clocks are taken to move apart.
// Quartz is good to 100 parts per million, and the two may err in opposite ways.
const maxClockDrift = 200e-6

// maxSynsWithOffer is how many SYNs carry the offer. If that many go unanswered,
// a firewall may be dropping SYNs with an option that it does not know.
const maxSynsWithOffer = 2

// offersArrivalTimes reports whether the SYN or SYN-ACK being sent carries the offer.
func (c *Conn) offersArrivalTimes() bool {
	if c.state == SynSent && c.handshake.sends > maxSynsWithOffer {
		c.useArrivalTimes = false
	}
	return c.useArrivalTimes
}

// microseconds reads the clock of the arrival option. The offset hides the host's uptime.
func (c *Conn) microseconds(at clock.Instant) uint32 {
	return uint32(time.Duration(at)/time.Microsecond) + c.stamps.offset
}

// addArrival tells a peer that has asked for it when its latest data arrived. With timestamps there
// is room for that and two SACK blocks. A third block is left out to make room,
// unless the gaps have just changed and the peer has yet to hear of it.
func (c *Conn) addArrival(out *Outgoing) {
	noDataYet := c.rcv.next == firstByte && len(c.rcv.gaps) == 0
	if noDataYet {
		return
	}
	arrival := c.microseconds(c.rcv.arrivedAt)
	blocksAreNews := c.rcv.sinceGap <= 1
	for {
		added := out.AddArrival(arrival)
		if added || blocksAreNews {
			return
		}
		out.NumSACK--
		out.SACK[out.NumSACK] = wire.Block{}
	}
}

// returnPath measures how long the receiver and the way back take, beyond the
// least that they can. Only differences count, so the clocks need not agree.
type returnPath struct {
	// reported is our clock less the peer's in the latest report, which came at reportedAt.
	reported   uint32
	reportedAt clock.Instant
	// excess is how far that lay above the lowest such difference.
	excess time.Duration
	known  bool
}

// add takes a report: our clock as the ACK arrived, less the arrival time in it.
func (p *returnPath) add(now clock.Instant, difference uint32) {
	if p.known {
		change := time.Duration(int32(difference-p.reported)) * time.Microsecond
		// Letting the lowest difference rise as fast as clocks can drift cancels
		// their drift, since each ACK that meets no queue pulls it down again.
		drift := time.Duration(maxClockDrift * float64(now.Sub(p.reportedAt)))
		p.excess = max(p.excess+change-drift, 0)
	}
	p.known = true
	p.reported = difference
	p.reportedAt = now
}

// returnDelay is the part of seg's round trip that is not the forward path's doing.
func (c *Conn) returnDelay(seg *Incoming, rtt time.Duration) time.Duration {
	// The way back cannot have added more than the whole round trip did. This also
	// corrects a clock that jumps, and bounds a peer that lies. One of the first
	// samples may lie under the minimum, and then nothing was added.
	limit := max(rtt-c.rtt.floor.least(), 0)
	p := &c.back
	switch {
	case seg.HasArrival:
		p.add(seg.Arrived, c.microseconds(seg.Arrived)-seg.Arrival)
		p.excess = min(p.excess, limit)
	case seg.Arrived.Sub(p.reportedAt) > rtt:
		return 0 // ACKs that ride on data have no room for reports, and the last is too old
	}
	return min(p.excess, limit)
}
