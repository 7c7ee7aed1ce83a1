package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/internal/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// timestamps is the state of RFC 7323's option. Its clock ticks once per
// millisecond, the finest that PAWS allows, whatever our own clock resolves.
type timestamps struct {
	offset, recent uint32
	recentAt       clock.Instant
}

func (t *timestamps) at(now clock.Instant) uint32 {
	return Timestamp(now) + t.offset
}

// Timestamp is the wire clock's reading, before a connection's offset is added.
func Timestamp(now clock.Instant) uint32 { return uint32(time.Duration(now) / time.Millisecond) }

// failsPAWS reports whether seg is older than one already accepted (RFC 7323 section 5).
func (c *Conn) failsPAWS(now clock.Instant, seg *wire.TCP) bool {
	const validFor = 24 * 24 * time.Hour
	return c.useTimestamps && seg.HasTimestamps &&
		int32(seg.TSVal-c.stamps.recent) < 0 && now.Sub(c.stamps.recentAt) < validFor
}

// echoedTime returns when we sent the segment whose timestamp seg echoes.
func (c *Conn) echoedTime(seg *Incoming) (clock.Instant, bool) {
	if !c.useTimestamps || !seg.HasTimestamps {
		return 0, false
	}
	age := time.Duration(c.stamps.at(seg.Arrived)-seg.TSEcr) * time.Millisecond
	return seg.Arrived.Add(-max(age, time.Millisecond)), age < time.Minute
}
