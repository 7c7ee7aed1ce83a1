package host

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// icmpInterval limits the ICMP errors that we send (RFC 4443 section 2.4).
const icmpInterval = 10 * time.Millisecond

// fineClockStep is the largest step of a clock that does not count as coarse.
const fineClockStep = time.Microsecond

// Deliver processes packets from the link.
func (h *Host) Deliver(batch []link.Packet) {
	if h.closed {
		return
	}
	now := h.now()
	nested := h.busy
	h.busy = true
	for i := range batch {
		taken := h.inputRecent(now, &batch[i])
		if !taken {
			h.count(h.input(now, &batch[i]))
		}
	}
	h.busy = nested
	h.settle()
}

// inputRecent is a short cut through input, for a plain packet of the connection that had the
// last one. Its addresses have passed the checks before. It reports whether it took the packet.
func (h *Host) inputRecent(now clock.Instant, p *link.Packet) bool {
	e := h.recent
	if e == nil || e.class != live {
		return false
	}
	pair, ecn, segment := wire.ParsePlain(p.Data)
	if pair == wire.NoPair || pair != e.pair.Reverse() || h.info.Encapsulated && p.Route != e.flow.Route {
		return false
	}
	seg := &h.in
	err := seg.Parse(segment)
	if err != nil || seg.SrcPort != e.flow.Remote.Port() || seg.DstPort != e.flow.Local.Port() || seg.Flags.Has(wire.SYN) {
		return false
	}
	if p.Checksum == link.Unverified && !pair.ChecksumOK(segment) {
		return false
	}
	seg.ECN = ecn
	seg.Arrived = h.arrival(now, p)
	e.input(now, seg)
	return true
}

// arrival is when p came. The link's time is more exact than now. A host that emulates
// a coarse clock ignores it, since that clock could not have measured it.
func (h *Host) arrival(now clock.Instant, p *link.Packet) clock.Instant {
	if p.Arrived != 0 && p.Arrived < now && h.env.ClockStep <= fineClockStep {
		return p.Arrived
	}
	return now
}

// count records why a packet was dropped, if it was.
func (h *Host) count(err error) {
	switch {
	case err == nil:
	case errors.Is(err, wire.ErrChecksum):
		h.stats.BadChecksums++
	case errors.Is(err, wire.ErrFragment):
		h.stats.Fragments++
	default:
		h.stats.Malformed++
	}
}

func (h *Host) input(now clock.Instant, p *link.Packet) error {
	var ip wire.IP
	if err := ip.Parse(p.Data); err != nil {
		return err
	}
	// A foreign packet is for another host's address. Only an intercepting host takes those.
	foreign := !h.info.Encapsulated && !h.owns(ip.Dst)
	claimsOurAddress := !h.info.Encapsulated && h.owns(ip.Src)
	if foreign && h.onAttempt == nil || claimsOurAddress || !isUnicast(ip.Src) || !isUnicast(ip.Dst) {
		h.stats.NotOurs++
		return nil
	}
	if foreign && ip.Proto != wire.ProtoTCP {
		h.turnAway(now, p, &ip)
	}
	switch ip.Proto {
	case wire.ProtoTCP:
		return h.inputTCP(now, p, &ip, foreign)
	case wire.ProtoICMP, wire.ProtoICMPv6:
		return h.inputICMP(now, p, &ip, foreign)
	case wire.ProtoUDP:
		if !foreign {
			return h.inputUDP(now, p, &ip)
		}
	}
	return nil
}

func (h *Host) owns(a netip.Addr) bool { return slices.Contains(h.config.Addrs, a) }

var broadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

func isUnicast(a netip.Addr) bool { return !a.IsMulticast() && !a.IsUnspecified() && a != broadcast }

func (h *Host) inputTCP(now clock.Instant, p *link.Packet, ip *wire.IP, foreign bool) error {
	if p.Checksum == link.Unverified && !ip.ChecksumOK() {
		return wire.ErrChecksum
	}
	seg := &h.in
	if err := seg.Parse(ip.Payload); err != nil {
		return err
	}
	seg.ECN = ip.ECN
	seg.Arrived = h.arrival(now, p)
	flow := Flow{Local: netip.AddrPortFrom(ip.Dst, seg.DstPort), Remote: netip.AddrPortFrom(ip.Src, seg.SrcPort), Route: p.Route}
	e := h.recent
	if e == nil || e.flow != flow {
		e = h.endpoints.of[flow]
	}
	if e != nil && e.conn.YieldsTo(&seg.TCP) && (foreign || h.listeners[seg.DstPort] != nil) {
		// A new SYN takes over the addresses of a connection in TIME-WAIT.
		e.conn.Forget(nil)
		e.classify()
		h.touch(e)
		e = nil
	}
	switch {
	case e == nil && foreign:
		h.intercept(flow, seg, p.Data, ip)
	case e == nil && h.claim(now, flow, seg):
		// A connection has moved here, and has taken the segment.
	case e == nil:
		if l := h.listeners[seg.DstPort]; l != nil {
			l.input(now, flow, seg)
		} else {
			h.challengeOrRefuse(now, flow, &seg.TCP)
		}
	default:
		h.inputTo(e, now, seg)
	}
	return nil
}

// inputTo gives a segment to its connection.
func (h *Host) inputTo(e *Endpoint, now clock.Instant, seg *tcp.Incoming) {
	if e.class == halfOpen && seg.Flags.Has(wire.ACK) && !seg.Flags.Has(wire.RST) && !e.listener.hasRoom() {
		h.stats.ListenDrops++ // The handshake cannot end until there is room. The peer will try again.
		return
	}
	h.recent = e
	e.input(now, seg)
}

// refuse answers a segment for which there is no connection with a reset, if one is due.
func (h *Host) refuse(f Flow, seg *wire.TCP) {
	var reply tcp.Outgoing
	if tcp.Refusal(seg, &reply) {
		h.out.addTCP(&f, f.pair(), &reply)
	}
}

func (h *Host) inputICMP(now clock.Instant, p *link.Packet, ip *wire.IP, foreign bool) error {
	var m wire.ICMP
	if err := m.Parse(ip); err != nil {
		return err
	}
	if m.Kind == wire.EchoRequest && !foreign {
		m.Kind = wire.EchoReply
		h.out.addICMP(ip, p.Route, &m)
	}
	if isError := m.Kind >= wire.TooBig; !isError {
		return nil
	}
	quoted, ok := m.QuotedTCP()
	if !ok {
		return nil
	}
	if e := h.endpoints.of[Flow{quoted.Src, quoted.Dst, p.Route}]; e != nil {
		e.conn.OnICMP(now, m.Kind, int(min(m.Value, wire.MaxPacket)), quoted.Seq)
		e.classify()
		h.touch(e)
	}
	return nil
}
