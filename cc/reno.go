package cc

// renoBeta is the share of the window that a loss leaves (RFC 5681).
const renoBeta = 0.5

var renoParams = []Param{{Name: "count-acks", Doc: "grow per ACK as BSD did, so that delayed ACKs halve the growth", Switch: true}}

func init() {
	registerWindowed(Algorithm{
		Name:   "tahoe",
		Doc:    "Returns to slow start on every loss (Jacobson)",
		Params: renoParams,
		New:    func(c Config) Controller { return newReno(c, TahoeRecovery) },
	})
	registerWindowed(Algorithm{
		Name:   "reno",
		Doc:    "Halves on loss and adds a segment per round trip (RFC 5681)",
		Params: renoParams,
		New:    func(c Config) Controller { return newReno(c, RenoRecovery) },
	})
	registerWindowed(Algorithm{
		Name:   "newreno",
		Doc:    "Reno that repairs several losses of one window with one cut (RFC 6582)",
		Params: renoParams,
		New:    func(c Config) Controller { return newReno(c, NewRenoRecovery) },
	})
}

// reno is RFC 5681's window. The three variants differ only in loss recovery.
type reno struct {
	window
	recovery  Recovery
	countAcks bool
}

func newReno(c Config, recovery Recovery) *reno {
	return &reno{window: newWindow(c), recovery: recovery, countAcks: c.Params["count-acks"] != 0}
}

func (r *reno) Traits() Traits {
	return Traits{Recovery: r.recovery, ExactWindow: r.recovery == TahoeRecovery}
}

func (r *reno) OnAck(a Ack) {
	r.observe(&a.Flow)
	if r.countAcks {
		a.Bytes = min(a.Bytes, a.MSS)
	}
	r.growReno(&a)
}

func (r *reno) OnLoss(l Loss) {
	if !l.NewEvent {
		return
	}
	r.cutTo(r.used(l.Flow) * renoBeta)
	if r.recovery == TahoeRecovery {
		r.cwnd = r.mss
	}
}

func (r *reno) OnECN(Flow) { r.cutForMark(r.cwnd * renoBeta) }

func (r *reno) OnTimeout(t Timeout) { r.restart(t, renoBeta, lossWindowSegments) }
