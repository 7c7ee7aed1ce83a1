package tcp

// prr is proportional rate reduction (RFC 6937). It spreads the controller's cut
// over the ACKs of one round trip, so that sending neither pauses nor bursts.
type prr struct {
	// recoverFS is the flight when the cut began.
	recoverFS int
	// delivered and out are the RFC's prr_delivered and prr_out: the bytes that
	// have arrived, and that have been sent, since then.
	delivered, out int
	// window is the congestion window that results.
	window int
}

func (p *prr) start(flight int) {
	p.recoverFS = max(flight, 1)
	p.delivered = 0
	p.out = 0
}

// applyPRR works out how much may be sent in answer to a (RFC 6937 section 3).
func (c *Conn) applyPRR(a *ack) {
	if c.recovery.usePRR && c.recovery.reducing() {
		c.reduceProportionally(a)
	}
}

func (c *Conn) reduceProportionally(a *ack) {
	p := &c.recovery.prr
	p.delivered += a.delivered
	pipe := c.pipe()
	ssthresh := c.controllerWindow()
	var sndcnt int
	if pipe > ssthresh {
		// Send in proportion to what arrives, so that the pipe ends at ssthresh.
		share := float64(p.delivered) * float64(ssthresh) / float64(max(p.recoverFS, 1))
		sndcnt = int(share) - p.out
	} else {
		// Losses took the pipe too low. Refill it no faster than slow start would.
		limit := max(p.delivered-p.out, a.delivered) + c.path.mss
		sndcnt = min(ssthresh-pipe, limit)
	}
	p.window = pipe + max(sndcnt, 0)
}
