package cc

func init() {
	registerWindowed(Algorithm{
		Name: "tahoe",
		Doc:  "Returns to slow start on every loss (Jacobson)",
		New:  func(c Config) Controller { return &reno{newWindow(c), TahoeRecovery} },
	})
	registerWindowed(Algorithm{
		Name: "reno",
		Doc:  "Halves on loss and adds a segment per round trip (RFC 5681)",
		New:  func(c Config) Controller { return &reno{newWindow(c), RenoRecovery} },
	})
	registerWindowed(Algorithm{
		Name: "newreno",
		Doc:  "Reno that repairs several losses of one window with one cut (RFC 6582)",
		New:  func(c Config) Controller { return &reno{newWindow(c), NewRenoRecovery} },
	})
}

// reno is RFC 5681's window. The three variants differ only in loss recovery.
type reno struct {
	window
	recovery Recovery
}

func (r *reno) Traits() Traits {
	return Traits{Recovery: r.recovery, ExactWindow: r.recovery == TahoeRecovery}
}

func (r *reno) OnAck(a Ack) {
	r.observe(a.Flow)
	r.growReno(a)
}

func (r *reno) OnLoss(l Loss) {
	if !l.NewEvent {
		return
	}
	if r.cutTo(r.used(l.Flow) / 2); r.recovery == TahoeRecovery {
		r.cwnd = r.mss
	}
}

func (r *reno) OnECN(Flow) { r.cutTo(r.cwnd / 2) }

func (r *reno) OnTimeout(t Timeout) { r.restart(t, 0.5, 1) }
