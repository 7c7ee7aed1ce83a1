package cm

import (
	"net/netip"
	"slices"
	"time"

	"github.com/vegas-tcp/vegas/internal/ring"
)

const (
	probesPerRTT = 4
	// Probes are at least and at most so far apart.
	minProbeGap, maxProbeGap = time.Millisecond, time.Second
	maxPending               = 256
)

// prober gets feedback from one responder (section 3.2).
type prober struct {
	group *group
	to    netip.AddrPort
	users int

	sent    int64
	pending ring.Ring[probe]
	// number is that of the oldest pending probe.
	number uint32
	// probeAt is Never while all that was sent is accounted for.
	probeAt time.Duration

	epoch uint32
	count uint64
	// last is the latest probe that was answered.
	last probe
	// missing is what the latest responses lacked, beyond the losses already reported.
	missing [6]int64
	// noise is by how much that figure has lately fallen back. Loss never does
	// that, but reordering does, and so do programs that report late.
	noise float64
	// flowing says that some of the latest data arrived.
	flowing bool
}

type probe struct {
	nonce uint64
	at    time.Duration
	sent  int64
}

func (g *group) proberFor(now time.Duration, to netip.AddrPort) *prober {
	i := slices.IndexFunc(g.probers, func(p *prober) bool { return p.to == to })
	if i < 0 {
		i = len(g.probers)
		g.probers = append(g.probers, &prober{group: g, to: to, number: g.manager.random.Uint32(), probeAt: now, flowing: true})
	}
	g.probers[i].users++
	return g.probers[i]
}

// probeGap grows while feedback is missing, so that probes too give way.
func (g *group) probeGap() time.Duration {
	return min(max(g.rtt()/probesPerRTT, minProbeGap)<<max(g.halvings-2, 0), maxProbeGap)
}

func (p *prober) onSent(now time.Duration, n int) {
	if p.sent += int64(n); p.probeAt == Never {
		p.probeAt = now + p.group.probeGap()
	}
}

func (p *prober) tick(now time.Duration) {
	if now < p.probeAt {
		return
	}
	if p.pending.Len() == maxPending {
		p.drop(1)
	}
	m := p.group.manager
	next := message{kind: kindProbe, number: p.number + uint32(p.pending.Len()), nonce: m.random.Uint64()}
	p.pending.Push(probe{next.nonce, now, p.sent})
	if p.probeAt = now + p.group.probeGap(); p.sent == p.last.sent && float64(p.missing[0]) <= p.noise/2 {
		p.probeAt = Never
	}
	m.config.Send(p.to, next.bytes())
}

func (p *prober) drop(n int) {
	p.pending.DropFront(n)
	p.number += uint32(n)
}

// onResponse takes each probe's answer once, and none that is older than one already taken.
func (p *prober) onResponse(now time.Duration, r message) {
	i := r.number - p.number
	if i >= uint32(p.pending.Len()) || p.pending.At(int(i)).nonce != r.nonce {
		return
	}
	g, answered, previous := p.group, *p.pending.At(int(i)), p.last
	p.drop(int(i) + 1)
	sent, arrived, restarted := answered.sent-previous.sent, r.count-p.count, r.epoch != p.epoch
	p.epoch, p.count, p.last = r.epoch, r.count, answered
	rtt := now - answered.at
	g.sampleRTT(rtt)
	switch {
	case restarted:
		clear(p.missing[:])
		return
	case arrived > uint64(2*(sent+max(p.missing[0], 0))+int64(p.noise)+int64(4*g.packet)):
		// It counts somebody else's data too, or lies, so it says nothing about ours.
		p.flowing = false
		clear(p.missing[:])
		return
	case sent > 0 || arrived > 0:
		p.flowing = arrived > 0
	}
	lost := p.account(sent - int64(arrived))
	if lost > 0 {
		g.onLoss(now, previous.at, g.severity(), int(lost), nil)
	}
	if p.flowing {
		g.onDelivery(now, answered.at, int(min(int64(arrived), sent)), rtt, max(g.halfLife(), 3*g.probeGap()))
	}
}

// account returns the bytes that are now known to be lost. Data can arrive after
// the probe that followed it, so a shortfall must last: for two responses if it is
// well beyond the noise, and otherwise for all that are remembered.
func (p *prober) account(shortfall int64) (lost int64) {
	m := p.missing[:]
	copy(m[1:], m)
	m[0] += shortfall
	p.noise = min(max(0.995*p.noise, float64(-shortfall)), float64(p.group.control.Window())/4)
	settled := min(slices.Max(m), 0) // duplicates must not hide later loss
	if recent := min(m[0], m[1]); float64(recent) > 2*p.noise {
		settled = recent
	} else if always := slices.Min(m); float64(always) > p.noise/2 {
		settled = always
	}
	for i := range m {
		if m[i] -= settled; settled > 0 {
			m[i] = max(m[i], min(m[i]+settled, 0))
		}
	}
	return max(settled, 0)
}

// severity is Persistent where TCP would time out: in a window too small for three duplicate ACKs.
func (g *group) severity() Congestion {
	if g.control.Window() < 4*g.packet {
		return Persistent
	}
	return Transient
}
