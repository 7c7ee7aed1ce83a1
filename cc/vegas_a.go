package cc

func init() {
	registerWindowed(Algorithm{
		Name:   "vegas-a",
		Doc:    "Vegas whose alpha and beta rise while throughput does (Srijith)",
		Params: vegasParams,
		Check:  checkVegas,
		New:    func(c Config) Controller { return &vegasA{vegas: newVegas(c)} },
	})
}

// vegasA is section 4.1 of Srijith. Only congestion avoidance differs from Vegas.
type vegasA struct {
	*vegas
	// raised is how far alpha and beta stand above their starting values.
	raised   float64
	previous Rate
	// shrunk says that the last change of the window was down.
	shrunk bool
}

func (v *vegasA) OnAck(a Ack) {
	if r, ok := v.measure(a); ok && r.rtt > 0 {
		v.adapt(r)
	}
	v.grow(a)
}

// adapt is the thesis's pseudocode. The line numbers are its own.
func (v *vegasA) adapt(r round) {
	// Recovery from a longer route starts with "a slight improvement" that only
	// noise supplies. A simulated path may have none, so there a tie will do.
	faster, slower := r.actual > v.previous || r.actual == v.previous && v.shrunk, r.actual < v.previous
	v.previous, v.growing = r.actual, false
	switch {
	case r.diff > v.beta, r.diff < v.alpha && v.raised > 0 && slower: // 21, 15
		v.shrink(v.mss)
		v.shift(-1)
		v.shrunk = true
	case r.diff < v.alpha: // 12, 18
		v.growing = faster || v.raised == 0
	case faster: // 3
		v.growing = true
		v.shift(1)
	}
	v.shrunk = v.shrunk && !v.growing
}

// shift never takes alpha and beta below their start, a floor that line 21 lacks.
func (v *vegasA) shift(by float64) {
	by = max(by, -v.raised)
	v.alpha, v.beta, v.raised = v.alpha+by, v.beta+by, v.raised+by
}
