package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// nonValidatedPeriod is how long an unused window is kept (RFC 7661 section 4.4.3).
	nonValidatedPeriod = 5 * time.Minute
	// restartHalvings is enough to bring any window down to the initial one.
	restartHalvings = 32
)

// The indexes of usage's arrays.
const (
	thisRound = iota
	lastRound
)

// usage tracks how much of the congestion window is used, in this round and the last.
type usage struct {
	// peak is the largest flight, and limited says that the window held data back.
	peak    [2]int
	limited [2]bool
	// validatedAt is when the window was last well used, and sentAt when data was last sent.
	validatedAt, sentAt clock.Instant
}

func (u *usage) onAck(event *cc.Ack) {
	event.WindowLimited = u.limited[thisRound] || u.limited[lastRound]
	if event.NewRound {
		u.peak = [2]int{lastRound: u.peak[thisRound]}
		u.limited = [2]bool{lastRound: u.limited[thisRound]}
	}
}

// validateWindow tells the controller, before new data goes out, if its window is stale.
func (c *Conn) validateWindow(now clock.Instant) {
	if c.outstanding() == 0 || now.Sub(c.usage.validatedAt) >= nonValidatedPeriod {
		c.decayWindow(now)
	}
}

func (c *Conn) decayWindow(now clock.Instant) {
	u := &c.usage
	halvings := int(now.Sub(u.validatedAt) / nonValidatedPeriod)
	if !c.env.Profile.Pacing && c.outstanding() == 0 && now.Sub(u.sentAt) > c.rto() {
		halvings = restartHalvings // an unpaced window would leave as one burst (RFC 5681 section 4.1)
	}
	if halvings > 0 {
		u.validatedAt = now
		u.sentAt = now
		u.peak = [2]int{}
		u.limited = [2]bool{}
		c.control.OnIdle(cc.Idle{Flow: c.flow(now), Halvings: halvings})
	}
}
