package tcp

import (
	"github.com/vegas-tcp/vegas/internal/ring"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// segmentID numbers a connection's segments in sequence order.
type segmentID int64

// serial numbers transmissions in time order. Unlike the clock, it has no ties.
type serial uint64

// marks are the facts known about a segment.
type marks uint8

const (
	// sacked data has been reported in a SACK block.
	sacked marks = 1 << iota
	// lost data waits to be resent. Resending clears the mark.
	lost
	// resent data has been retransmitted to repair a loss.
	resent
	// ambiguous data has been on the wire more than once (Karn's rule).
	ambiguous
	// mtuProbe data was sent to test a larger packet size.
	mtuProbe
	// appLimited data was sent while the application, not the path, set the pace.
	appLimited
)

// segment records the latest transmission of some sequence space.
type segment struct {
	start  offset
	size   int32
	marks  marks
	serial serial
	sentAt clock.Instant
	// skip, on a SACKed segment, is how many segments from here on are known to
	// be SACKed. Receivers repeat their blocks, and this passes over them.
	skip int32
	// inFlight is the pipe once it was sent, and lostBefore what delivery.lost was then.
	inFlight   int32
	lostBefore uint32
	snapshot
}

func (s *segment) end() offset     { return s.start + offset(s.size) }
func (s *segment) is(m marks) bool { return s.marks&m != 0 }

// isProbeCopy reports whether the latest copy of s was an MTU probe. A resent one goes in ordinary segments.
func (s *segment) isProbeCopy() bool { return s.marks&(mtuProbe|resent) == mtuProbe }

// scoreboard tracks the segments from SND.UNA to SND.NXT. No operation's cost
// depends on their number, only on how many it changes.
type scoreboard struct {
	segments ring.Ring[segment]
	head     segmentID
	serial   serial
	// toResend holds the lost segments, and stale entries that nextLost drops.
	toResend idHeap

	sackedBytes, lostBytes, sackedCount int
	// highestSacked holds, for each of the highest SACKed segments, the ID after it. The highest is first.
	highestSacked [dupThresh]segmentID
	// deliveredEnd is the end of the highest data known to have arrived.
	deliveredEnd offset
}

func (b *scoreboard) tail() segmentID          { return b.head + segmentID(b.segments.Len()) }
func (b *scoreboard) at(id segmentID) *segment { return b.segments.At(int(id - b.head)) }
func (b *scoreboard) holds(id segmentID) bool  { return id >= b.head && id < b.tail() }

// find returns the first segment that starts at or after at, or tail.
func (b *scoreboard) find(at offset) segmentID {
	n := b.segments.Len()
	if n == 0 {
		return b.head
	}
	// Segments are nearly all of one size, so interpolation lands on or near it.
	first, last := b.segments.At(0).start, b.segments.At(n-1).end()
	guess := int(int64(min(max(at, first), last)-first) * int64(n) / int64(last-first))
	low, high := guess, guess
	for step := 1; low > 0 && b.segments.At(low-1).start >= at; step *= 2 {
		low = max(low-step, 0)
	}
	for step := 1; high < n && b.segments.At(high).start < at; step *= 2 {
		high = min(high+step, n)
	}
	for low < high {
		if mid := (low + high) / 2; b.segments.At(mid).start < at {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return b.head + segmentID(low)
}

// acknowledge removes everything before to.
func (b *scoreboard) acknowledge(to offset, a *ack) {
	done := 0
	for done < b.segments.Len() {
		s := b.segments.At(done)
		if s.end() > to {
			if s.start < to {
				b.acknowledgePart(s, to, a)
			}
			break
		}
		done++
		b.uncount(s, int(s.size))
		if s.is(sacked) {
			b.sackedCount--
		} else {
			a.deliver(s, b.deliveredEnd)
		}
		if s.end() == to {
			break // and spare the cache a look at the next
		}
	}
	b.segments.DropFront(done)
	b.head += segmentID(done)
}

// acknowledgePart removes the bytes of s that lie before to.
func (b *scoreboard) acknowledgePart(s *segment, to offset, a *ack) {
	part := int32(to - s.start)
	b.uncount(s, int(part))
	if !s.is(sacked) {
		a.bytes += int(part)
		a.anyAmbiguous = a.anyAmbiguous || s.is(ambiguous)
	}
	s.start = to
	s.size -= part
	s.marks &^= mtuProbe
}

// uncount takes so many bytes of s out of the totals of SACKed and lost data.
func (b *scoreboard) uncount(s *segment, bytes int) {
	switch {
	case s.is(sacked):
		b.sackedBytes -= bytes
	case s.is(lost):
		b.lostBytes -= bytes
	}
}

// sack marks the segments that lie wholly inside block.
func (b *scoreboard) sack(block span, a *ack) {
	first := b.find(block.start)
	id := first
	for id < b.tail() {
		s := b.at(id)
		if s.is(sacked) {
			id += segmentID(s.skip)
			continue
		}
		if s.end() > block.end {
			break
		}
		b.uncount(s, int(s.size))
		a.deliver(s, b.deliveredEnd)
		s.marks = s.marks&^lost | sacked
		s.skip = 1
		b.sackedBytes += int(s.size)
		b.sackedCount++
		id++
		b.noteHighestSacked(id)
	}
	if id > first {
		b.at(first).skip = int32(id - first)
	}
}

// noteHighestSacked inserts id into highestSacked, and moves the lower entries down.
func (b *scoreboard) noteHighestSacked(id segmentID) {
	for i := range b.highestSacked {
		if displaced := b.highestSacked[i]; id > displaced {
			b.highestSacked[i] = id
			id = displaced
		}
	}
}

// markLost queues a segment to be resent. It reports false if the segment is not in flight.
func (b *scoreboard) markLost(id segmentID) bool {
	s := b.at(id)
	if s.is(sacked | lost) {
		return false
	}
	s.marks |= lost
	b.lostBytes += int(s.size)
	b.toResend.push(id)
	return true
}

func (b *scoreboard) clearLost(s *segment) {
	b.uncount(s, int(s.size))
	s.marks &^= lost
}

// nextLost returns the lowest segment that waits to be resent.
func (b *scoreboard) nextLost() (segmentID, bool) {
	if b.lostBytes == 0 {
		b.toResend = b.toResend[:0]
		return 0, false
	}
	return b.lowestLost(), true
}

func (b *scoreboard) lowestLost() segmentID {
	for !b.holds(b.toResend[0]) || !b.at(b.toResend[0]).is(lost) {
		b.toResend.pop()
	}
	return b.toResend[0]
}

// unmarkLost counts the segments that wait to be resent as in flight again.
func (b *scoreboard) unmarkLost() {
	for _, id := range b.toResend {
		if b.holds(id) && b.at(id).is(lost) {
			b.clearLost(b.at(id))
		}
	}
}

// forgetSACKs is for a receiver that has discarded what it reported (RFC 2018 section 8).
func (b *scoreboard) forgetSACKs() {
	for id := b.head; id < b.tail() && b.sackedCount > 0; id++ {
		if s := b.at(id); s.is(sacked) {
			s.marks &^= sacked
			b.sackedCount--
		}
	}
	b.sackedBytes = 0
	b.deliveredEnd = 0
	clear(b.highestSacked[:])
}

// truncate forgets everything from at on.
func (b *scoreboard) truncate(at offset) {
	keep := b.find(at)
	if keep > b.head {
		s := b.at(keep - 1)
		over := int32(max(s.end()-at, 0))
		b.uncount(s, int(over))
		s.size -= over
		s.marks &^= mtuProbe
	}
	b.forgetSACKs() // their skips would reach past the new tail
	for id := keep; id < b.tail(); id++ {
		b.uncount(b.at(id), int(b.at(id).size))
	}
	b.segments.Truncate(int(keep - b.head))
}
