package cm

import (
	"time"

	"github.com/vegas-tcp/vegas/cc"
)

const (
	minWeight, maxWeight = 0.001, 1000
	// A member that sends this much of its share could have used more.
	fullUse = 0.8
	// headroom lets the estimate grow beyond what is used, so that a layered source can see its next step.
	headroom = 2.5
)

// member is a flow or a connection, as the scheduler sees it.
type member struct {
	group  *group
	index  int
	weight float64
	// A modest member left part of its share unused in the last period, when it sent at the rate use.
	modest bool
	use    cc.Rate
	// sent counts this period's bytes, and offered was its share at the start.
	sent    int
	offered cc.Rate
}

// scheduler divides the rate: modest members take what they use, and the others
// share the rest by weight. Period by period that comes to max-min fairness.
type scheduler struct {
	members []*member
	// weight is that of all members, and hungry that of those that are not modest.
	weight, hungry float64
	modestUse, use cc.Rate
	// sent counts the bytes since periodAt.
	sent     int
	periodAt time.Duration
	// settling says that the next review could change a share.
	settling bool
}

func (g *group) join(now time.Duration, m *member, weight float64) {
	if len(g.members) == 0 {
		g.manager.unused--
		g.scheduler = scheduler{periodAt: now}
	}
	*m = member{group: g, index: len(g.members), weight: weight}
	g.members, g.weight, g.hungry, g.settling = append(g.members, m), g.weight+weight, g.hungry+weight, true
	m.offered = m.share()
}

func (g *group) leave(m *member) {
	g.promote(m)
	last := len(g.members) - 1
	g.members[m.index], g.members[last].index = g.members[last], m.index
	g.members[last] = nil
	g.members, g.weight, g.hungry = g.members[:last], g.weight-m.weight, g.hungry-m.weight
	if g.cutBy = nil; last == 0 {
		g.manager.unused++
	}
}

func (g *group) promote(m *member) {
	if m.modest {
		m.modest, g.hungry, g.modestUse = false, g.hungry+m.weight, g.modestUse-m.use
	}
}

// share is what m may send: for a modest member, what it would get if it wanted more.
func (m *member) share() cc.Rate {
	g := m.group
	rate := g.rate()
	spare, rivals := rate-g.modestUse, g.hungry
	if m.modest {
		spare, rivals = spare+m.use, rivals+m.weight
	}
	return max(spare*cc.Rate(m.weight/max(rivals, m.weight)), rate*cc.Rate(m.weight/max(g.weight, m.weight)))
}

func (g *group) period() time.Duration { return max(2*g.rtt(), 20*time.Millisecond) }

func (g *group) count(now time.Duration, m *member, n int) {
	g.review(now)
	g.settling, g.sent = true, g.sent+n
	// Many members that wake together must not each have all that was spare.
	if m.sent += n; float64(m.sent) > 2*(m.use.Bytes(g.period())+float64(g.packet)) {
		g.promote(m)
	}
}

// review ends a period, if it is time.
func (g *group) review(now time.Duration) {
	elapsed := now - g.periodAt
	if elapsed < g.period() {
		return
	}
	var hungry float64
	var use, modestUse cc.Rate
	for _, m := range g.members {
		// Whole packets make a small share look unused by up to one of them.
		m.modest = m.sent == 0 || float64(m.sent+g.packet) < fullUse*min(m.offered, m.share()).Bytes(elapsed)
		m.use, m.sent = cc.Per(float64(m.sent), elapsed), 0
		if use += m.use; m.modest {
			modestUse += m.use
		} else {
			hungry += m.weight
		}
	}
	g.hungry, g.use, g.modestUse, g.sent, g.periodAt, g.settling = hungry, use, modestUse, 0, now, use > 0
	for _, m := range g.members {
		m.offered = m.share()
	}
}

// anyHungry allows for rounding in the sum.
func (g *group) anyHungry() bool { return g.hungry >= minWeight/2 }

// wanted reports whether the window should grow.
func (g *group) wanted(now time.Duration) bool {
	return g.rate() < headroom*max(g.use, cc.Per(float64(g.sent), max(now-g.periodAt, g.rtt())))
}
