package tcp

import (
	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// dupThresh is how many later segments must arrive to show a loss (RFC 6675 section 2).
const dupThresh = 3

// The values of Profile.Recovery that are not a controller's to choose.
const (
	autoRecovery = "auto"
	rackRecovery = "rack"
	sackRecovery = "sack"
)

var detectors = map[string]func() detector{
	rackRecovery:               func() detector { return new(rack) },
	sackRecovery:               func() detector { return new(sackCounter) },
	string(cc.NewRenoRecovery): func() detector { return new(newReno) },
	string(cc.RenoRecovery):    func() detector { return new(reno) },
	string(cc.TahoeRecovery):   func() detector { return new(tahoe) },
	string(cc.VegasRecovery):   func() detector { return new(vegasDetector) },
}

func needsSACK(name string) bool { return name == rackRecovery || name == sackRecovery }

// A detector decides which segments are lost, and calls Conn.lose for them.
// What follows from that is the same for all detectors.
type detector interface {
	// onAck runs once the scoreboard reflects a, and also when the detector's timer fires.
	onAck(c *Conn, a *ack)
	// onResend says that segment id has been sent again, as transmission s.
	onResend(id segmentID, s serial)
	// reset says that a timeout, an undo or a shrunk window has changed which segments count as lost.
	reset(b *scoreboard)
}

// chooseDetector installs the right detector, unless it is in use already.
func (c *Conn) chooseDetector(wish cc.Recovery) {
	name := detectorName(c.env.Profile.Recovery, string(wish), c.useSACK)
	if name != c.recovery.name {
		c.recovery.name = name
		c.detector = detectors[name]()
	}
}

// detectorName takes the first choice that can work: the profile's, RACK, the
// controller's wish, and NewReno.
func detectorName(configured, wish string, hasSACK bool) string {
	switch {
	case configured != autoRecovery && (hasSACK || !needsSACK(configured)):
		return configured
	case hasSACK:
		return rackRecovery
	case detectors[wish] != nil && !needsSACK(wish):
		return wish
	}
	return string(cc.NewRenoRecovery)
}

// lose declares a segment lost.
func (c *Conn) lose(id segmentID, a *ack) {
	s := c.board.at(id)
	wasInFlight := c.board.markLost(id)
	if !wasInFlight {
		return
	}
	if s.isProbeCopy() {
		// It was probably too big, which is no sign of congestion (RFC 4821 section 7.5).
		c.path.probeLost(a.now)
		c.recovery.resendNow = true
		return
	}
	if a.loss.bytes == 0 {
		c.env.lost = c.env.lost[:0]
	}
	c.noteLost(s)
	a.loss.bytes += int(s.size)
	if s.serial > c.recovery.lastBeforeCut {
		a.loss.newEvent = true
		a.loss.resent = a.loss.resent || s.is(resent)
	}
}

// onDetectorTimer looks again at the segments whose time was not yet up.
func (c *Conn) onDetectorTimer(now clock.Instant) {
	a := &c.env.ack
	*a = ack{now: now, acked: c.sndUna}
	c.detector.onAck(c, a)
	c.respond(a)
	c.applyPRR(a)
}
