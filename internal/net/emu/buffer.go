package emu

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"
)

const (
	// defaultQueue applies when neither queue nor limit is given.
	defaultQueue = 1000
	// maxBDPs is far beyond the deepest buffers that have been measured.
	maxBDPs = 10000
)

var (
	// queueByteUnits lack tc's "k" and "m", which after limit count packets.
	queueByteUnits = map[string]float64{
		"b": 1, "kb": 1 << 10, "kib": 1 << 10, "mb": 1 << 20, "mib": 1 << 20, "gb": 1 << 30, "gib": 1 << 30,
	}
	bdpUnits = map[string]float64{"bdp": 1, "xbdp": 1}
)

// queueSpec is the size of the bottleneck's buffer, in one of three units.
type queueSpec struct {
	packets, bytes int
	// bdps counts bandwidth-delay products. rtt is their round trip, if the SPEC gives one.
	bdps float64
	rtt  time.Duration
}

func (q queueSpec) String() string {
	switch {
	case q.bdps > 0:
		return "queue " + strconv.FormatFloat(q.bdps, 'g', -1, 64) + "bdp" + option("rtt", formatTime(q.rtt))
	case q.bytes > 0:
		return fmt.Sprintf("queue %db", q.bytes)
	}
	return fmt.Sprint("queue ", q.packets)
}

func (p *parser) queue() (q queueSpec) {
	want := fmt.Sprintf("a number of packets from 1 to %d, a size such as 64kb, or a multiple such as 2bdp", maxCount)
	p.argument(want, func(word string) bool {
		if bytes, ok := scaled(word, queueByteUnits); ok {
			q.bytes = int(min(bytes, maxCount))
			return 1 <= bytes && bytes <= maxCount
		}
		if bdps, ok := scaled(word, bdpUnits); ok {
			q.bdps = bdps
			return 0 < bdps && bdps <= maxBDPs
		}
		packets, err := strconv.ParseInt(word, decimal, 32)
		q.packets = int(packets)
		return err == nil && packets >= 1
	})
	if q.bdps > 0 && p.accept("rtt") {
		q.rtt = p.period(time.Microsecond)
	}
	return q
}

// buffer is how many packets the bottleneck is sized for. If it counts bytes, they are full-sized ones.
func (s *settings) buffer() int {
	switch {
	case s.queueBytes > 0:
		return max(s.queueBytes/ethernetMTU, 1)
	case s.queue.packets > 0:
		return s.queue.packets
	case s.limit > 0:
		return s.limit
	}
	return defaultQueue
}

// hasRoom reports whether the buffer can take a packet of size bytes. An empty one always can.
func (p *Pipe) hasRoom(size int) bool {
	if p.set.queueBytes > 0 {
		return p.backlog == 0 || p.backlogBytes+size <= p.set.queueBytes
	}
	return p.backlog < p.set.buffer()
}

// meanRate is in bits per second.
func (c *capacity) meanRate() float64 {
	if c.trace == nil {
		return float64(c.rate)
	}
	lap := time.Duration(c.trace.period()) * time.Millisecond
	return float64(c.trace.count()) * chanceBytes * bitsPerByte / lap.Seconds()
}

// sizeBuffer works out queueBytes. It reports false if that needs a round trip, and there is none.
func (s *settings) sizeBuffer(returnDelay time.Duration) bool {
	s.queueBytes = s.queue.bytes
	if s.queue.bdps == 0 || !s.capacity.limited() {
		return true
	}
	rtt := s.queue.rtt
	if rtt == 0 {
		rtt = s.delay + returnDelay
	}
	bytes := s.queue.bdps * s.capacity.meanRate() / bitsPerByte * rtt.Seconds()
	s.queueBytes = roundToInt(min(max(bytes, 1), maxCount))
	return rtt > 0
}

// withBuffersFor returns the SPEC with its buffers sized for a path on which back is the other direction.
func (s Spec) withBuffersFor(back Spec) (sized Spec, ok bool) {
	s.changes = slices.Clone(s.changes)
	ok = s.first.sizeBuffer(back.first.delay)
	for i := range s.changes {
		c := &s.changes[i]
		returning, _ := back.settingsAt(c.after)
		if !c.sizeBuffer(returning.delay) {
			ok = false
		}
	}
	return s, ok
}

func (s *Spec) countsBDPs() bool {
	return s.first.queue.bdps > 0 || slices.ContainsFunc(s.changes, func(c change) bool { return c.queue.bdps > 0 })
}

// Join makes two SPECs the directions of one path. A queue in BDPs then counts the delay of both.
func Join(out, back Spec) (joinedOut, joinedBack Spec, err error) {
	if !out.countsBDPs() && !back.countsBDPs() {
		return out, back, nil // a large sweep is spared the copies
	}
	joinedOut, outFits := out.withBuffersFor(back)
	joinedBack, backFits := back.withBuffersFor(out)
	if !outFits || !backFits {
		err = errors.New("a queue in bdp needs a round trip: add a delay, or name one, as in 'queue 2bdp rtt 40ms'")
	}
	return joinedOut, joinedBack, err
}
