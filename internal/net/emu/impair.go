package emu

import (
	"slices"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/link"
)

// impairs reports whether impair or admit may drop, change or copy a packet on a plain link.
func (s *settings) impairs() bool {
	return s.loss != lossSpec{} || s.mtu > 0 || s.drop != nil || s.duplicate.chance > 0 || s.corrupt.chance > 0 || s.police.rate > 0
}

// impair applies the words that act once on each packet sent: mtu, drop, loss and duplicate.
func (p *Pipe) impair(pk *packet) {
	if !p.impairs && p.plainUntil != notPlain {
		p.joinPlain(pk)
		return
	}
	// The model steps for every packet, so that other words do not shift its pattern.
	lost := p.loss.loses(p.now, &p.random)
	switch s := p.set; {
	case s.mtu > 0 && len(pk.data) > s.mtu:
		p.drop(pk, TooBig)
	case s.drop.has(p.count):
		p.drop(pk, Listed)
	case lost && !p.mark(pk):
		p.drop(pk, Loss)
	case p.random.duplicate.happens(s.duplicate):
		p.duplicate(pk)
	default:
		p.admit(pk)
	}
}

func (d *dropList) has(number uint64) bool {
	if d == nil {
		return false
	}
	_, found := slices.BinarySearch(d.numbers, number)
	return found
}

func (p *Pipe) duplicate(pk *packet) {
	p.meter.Duplicated++
	twin := p.newPacket(len(pk.data))
	if twin == nil {
		p.admit(pk)
		return
	}
	twin.data = append(twin.data[:0], pk.data...)
	twin.stored = pk.stored
	twin.path = pk.path
	twin.checksum = pk.checksum
	twin.route = pk.route
	p.inside-- // the copy must not take the original's place under the limit
	p.admit(pk)
	p.inside++
	p.admit(twin)
}

// admit applies the words that act on each copy of a packet: corrupt, police, limit
// and reorder. What is left goes to the bottleneck or, without one, to the delay line.
func (p *Pipe) admit(pk *packet) {
	s := p.set
	if p.random.corrupt.happens(s.corrupt) && len(pk.data) > 0 {
		p.corrupt(pk)
	}
	if s.police.rate > 0 && !p.policer.passes(p.now, s.police, len(pk.data)) {
		p.drop(pk, Policed)
		return
	}
	if p.plainUntil != notPlain {
		p.joinPlain(pk)
		return
	}
	if s.limit > 0 && p.inside > s.limit {
		p.drop(pk, OverLimit)
		return
	}
	if p.sinceReorder >= s.gap-1 && p.random.reorder.happens(s.reorder) {
		p.reorder(pk)
		return
	}
	p.sinceReorder = min(p.sinceReorder+1, s.gap)
	if s.capacity.limited() {
		p.join(pk)
		return
	}
	pk.due = p.now.Add(p.drawDelay())
	if s.delayTrace != nil {
		pk.due = max(pk.due, p.line.lastDue) // a falling delay does not reorder
	}
	p.line.push(pk)
}

// corrupt flips one random bit.
func (p *Pipe) corrupt(pk *packet) {
	if pk.checksum == link.Partial {
		// The receiver needs a real checksum to notice the damage.
		tcpStart, _, _ := wire.TCPHeaders(pk.data)
		wire.FinishSegment(pk.data, tcpStart, 0, true)
		pk.stored = int32(len(pk.data))
	}
	bit := int(p.random.bit.float() * float64(bitsPerByte*len(pk.data)))
	pk.data[bit/bitsPerByte] ^= 1 << (bit % bitsPerByte)
	pk.checksum = link.Unverified
	p.meter.Corrupted++
}

// reorder makes a packet due at once. As in Linux, it skips the rate and the slots as well as the delay.
func (p *Pipe) reorder(pk *packet) {
	p.sinceReorder = 0
	p.meter.Reordered++
	p.inside--
	pk.due = p.now
	p.ready.push(pk)
}

func (p *Pipe) drawDelay() time.Duration {
	s := p.set
	if s.delayTrace != nil {
		return s.delay + s.delayTrace.excess(p.now.Sub(p.delayTraceOrigin))
	}
	if s.jitter == 0 {
		return s.delay
	}
	return s.distribution.around(s.delay, s.jitter, p.random.jitter.correlatedFloat(s.correlation))
}

// leastDelay is the shortest time that drawDelay can return.
func (p *Pipe) leastDelay() time.Duration { return max(0, p.set.delay-maxDeviation*p.set.jitter) }

// mark signals congestion with ECN, if the SPEC and the packet allow it.
func (p *Pipe) mark(pk *packet) bool { return p.set.ecn && p.markCE(pk) }

// markCE marks a packet, unless it is not ECN-capable.
func (p *Pipe) markCE(pk *packet) bool {
	if !wire.MarkCE(pk.data) {
		return false
	}
	p.meter.Marked++
	p.observe(Marked, pk)
	return true
}
