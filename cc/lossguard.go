package cc

import (
	"math"
	"time"
)

const (
	// maxRandomLoss is the most loss that is ever put down to chance.
	maxRandomLoss = 0.15
	// lossMemory is how many segments the estimate of random loss covers.
	lossMemory = 4000
	// The limit starts at this share of the ceiling, and regains it in so many
	// rounds: fewer if that would take over guardTime, and more if it would
	// carry too few segments to outweigh the next loss.
	guardTime                  = 3 * time.Second
	guardCut                   = 0.9
	guardRounds, guardSegments = 24, 1200
)

// lossGuard is vegas-x's answer to a buffer that is too small to show a
// queue. It learns how much the path loses anyway, while we are known to be
// below its capacity, and treats loss beyond that as congestion.
type lossGuard struct {
	// random is the estimated share of random loss, from so many bytes.
	random, observed float64
	// depth is the longest queue that a whole round has met.
	depth time.Duration
	// excess adds up the loss beyond it, in bytes.
	excess float64
	// ceiling is the window that met congestion, or zero. age and span count rounds.
	ceiling, age, span float64
	// skip counts the rounds whose losses belong to the last response.
	skip int
}

// onRound reports whether the round showed congestion.
func (g *lossGuard) onRound(r xRound, mss float64, starting bool, queue, content time.Duration) bool {
	total := r.acked + r.lost
	if g.age++; g.ceiling > 0 && g.age > 4*g.span {
		g.ceiling = 0
	}
	if g.skip = max(g.skip-1, -1); g.skip >= 0 || total == 0 {
		return false
	}
	// A start that meets the capacity doubles past it, so its loss is unmistakable.
	likely := 3 * (g.random + 3*mss/(g.observed+mss)) * total
	if starting && r.lost > min(max(8*mss, (maxRandomLoss+g.random)*total), 16*mss+likely) {
		return true
	}
	// A buffer that has held twice this queue did not overflow. A policer's loss is heavy at once.
	roomy := g.depth > 2*max(queue, content/2) && g.depth > content*3/2 && g.ceiling == 0 && r.lost <= 8*mss+maxRandomLoss*total
	if roomy || queue < content/2 && (starting || g.ceiling > 0 && g.age < g.span/2) {
		g.observed = min(max(g.observed, lossMemory*mss/8)+total, max(lossMemory*mss, total))
		g.random = min(g.random+(r.lost/total-g.random)*total/g.observed, maxRandomLoss)
	}
	if roomy {
		return false
	}
	g.excess = max(0, g.excess+r.lost-(1.5*g.random+0.002)*total)
	// Random loss comes in clumps, so the more of it there is, the more it takes.
	clump := 3 + 500*g.random
	if g.age < g.span && g.ceiling > 0 {
		clump += 8 // below the ceiling, congestion would have to last
	}
	return !starting && g.excess > clump*mss+total/100
}

func (g *lossGuard) setCeiling(window, mss float64, srtt time.Duration) {
	g.ceiling, g.age, g.excess, g.skip = max(window, mss), 0, 0, 2
	g.span = max(min(guardRounds, float64(guardTime)/float64(srtt+1)), guardRounds/3, guardSegments*mss/g.ceiling)
}

// limit follows a cubic curve: long near the ceiling, and then away from it.
func (g *lossGuard) limit() float64 {
	if g.ceiling == 0 {
		return math.Inf(1)
	}
	x := g.age/g.span - 1
	return g.ceiling * (1 + (1-guardCut)*x*x*x)
}
