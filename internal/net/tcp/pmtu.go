package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// minMSS keeps a peer from making us send mostly headers (CVE-2019-11479).
	minMSS = 64
	// A peer that sends no MSS option is taken to allow these (RFC 9293 section 3.7.1).
	defaultMSS4 = 536
	defaultMSS6 = 1220
	// probeTries is how often a size must fail, since probes also meet ordinary loss.
	probeTries = 3
	// probePrecision is where the search stops, in bytes.
	probePrecision = 16
	// searchInterval is when a lowered limit is tested again (RFC 4821 section 7.3).
	searchInterval = 10 * time.Minute
	// So many timeouts in a row return to the safe size, and to the least one.
	// An outage is the likelier cause, so the costly step comes later.
	timeoutsToSafeMTU = 2
	timeoutsToMinMTU  = 4
)

// Path gives the packet sizes that the host knows of, with all headers.
type Path struct {
	// MTU is the link's, SafeMTU where discovery starts, and MinMTU the least
	// that it goes down to.
	MTU, SafeMTU, MinMTU int
	// IPHeader is the size of the IP header.
	IPHeader int
	// Encapsulated says that a closed outer port may mean that the peer is gone.
	Encapsulated bool
}

// pathMTU is path MTU discovery, by ICMP (RFC 1191, 8201) and by probing (RFC
// 4821). Its own sizes are payloads.
type pathMTU struct {
	Path
	// mss is in use. ceiling is what both ends allow, and high the most that
	// is not known to fail.
	mss, high, ceiling int
	// proven is the largest segment that has arrived.
	proven int
	// headers is the IP and TCP headers, with the options of every segment.
	headers int
	// probe is the size that is being tried.
	probe, failures int
	probing         bool
	searchAt        clock.Instant
}

// advertisedMSS leaves options out of the account (RFC 6691).
func (c *Conn) advertisedMSS() uint16 {
	return uint16(min(c.path.MTU, wire.MaxPacket) - c.path.IPHeader - wire.TCPLen)
}

func (c *Conn) startPath(peerMSS int) {
	p := &c.path
	profile := &c.env.Profile
	if peerMSS == 0 {
		peerMSS = defaultMSS4
		if p.IPHeader == wire.IPv6Len {
			peerMSS = defaultMSS6
		}
	}
	options := 0
	if c.useTimestamps {
		options = wire.TimestampsLen
	}
	p.headers = p.IPHeader + wire.TCPLen + options
	p.ceiling = max(min(peerMSS-options, p.MTU-p.headers, maxBurst), minMSS)
	if profile.MSS > 0 {
		p.ceiling = min(p.ceiling, profile.MSS)
	}
	c.restartSearch()
}

// restartSearch forgets all that is known about the path's packet sizes.
func (c *Conn) restartSearch() {
	p := &c.path
	*p = pathMTU{Path: p.Path, headers: p.headers, ceiling: p.ceiling, mss: p.ceiling, high: p.ceiling}
	if c.env.Profile.MTUProbes && p.SafeMTU > 0 {
		p.mss = p.payload(p.SafeMTU)
	}
}

// payload is the segment size that fits mtu, within the connection's limits.
func (p *pathMTU) payload(mtu int) int {
	return min(max(max(mtu, p.MinMTU)-p.headers, minMSS), p.ceiling)
}

// nextProbe returns the size of a probe to send now, or zero.
func (c *Conn) nextProbe(now clock.Instant) int {
	if c.path.mss == c.path.ceiling {
		return 0
	}
	return c.chooseProbe(now)
}

func (c *Conn) chooseProbe(now clock.Instant) int {
	p := &c.path
	if p.probing || !c.env.Profile.MTUProbes {
		return 0
	}
	// While other data may be lost, a lost probe would say nothing about its size.
	if c.recovery.phase != phaseOpen || c.tailProbe.end != 0 {
		return 0
	}
	if p.high < p.ceiling && now >= p.searchAt {
		p.high = p.ceiling
		p.probe = 0
		p.failures = 0
	}
	if p.probe <= p.mss || p.probe > p.high {
		// Most paths carry all that the link does, so the top is tried first.
		p.probe = p.high
		if p.high < p.ceiling {
			if p.high-p.mss < probePrecision {
				return 0
			}
			p.probe = (p.mss + p.high + 1) / 2
		}
	}
	if !c.hasRoomToProbe() {
		return 0
	}
	p.probing = true
	return p.probe
}

// hasRoomToProbe reports whether there is enough data and window for a probe. Early
// on, it waits until three segments can follow the probe, so that its loss is noticed
// without a timeout. Later it does not, since the window may never grow so large.
func (c *Conn) hasRoomToProbe() bool {
	p := &c.path
	need := p.probe + dupThresh*p.mss
	unsent := int(c.sndEnd - c.sndNxt)
	peerRoom := int(c.sndEdge - c.sndNxt)
	if c.sndUna <= offset(need) {
		return min(unsent, peerRoom, c.control.Window()) >= need
	}
	moreFollows := unsent >= need || c.writerHasMore()
	return moreFollows && min(unsent, peerRoom) >= p.probe
}

func (p *pathMTU) probeArrived(size int) {
	p.mss = max(p.mss, min(size, p.high))
	p.probing = false
	p.failures = 0
}

func (p *pathMTU) probeLost(now clock.Instant) {
	if !p.probing {
		return
	}
	p.probing = false
	p.failures++
	if p.failures == probeTries {
		p.high = max(p.probe-1, p.mss)
		p.failures = 0
		p.searchAt = now.Add(searchInterval)
	}
}

// suspectBlackHole falls back to smaller segments when timeouts repeat (RFC 4821
// section 7.7). If an outage was to blame, one probe restores the old size afterwards.
func (c *Conn) suspectBlackHole(now clock.Instant) {
	p := &c.path
	b := &c.board
	p.probeLost(now)
	least := p.payload(p.MinMTU)
	safe := p.mss
	if p.SafeMTU > 0 {
		safe = min(safe, p.payload(p.SafeMTU))
	}
	// Short segments share a packet when they are resent, so this is what keeps failing.
	failing := min(c.outstanding(), p.mss)
	if !c.env.Profile.MTUProbes || failing <= least {
		return
	}
	timeouts := c.timers.timeouts
	neverArrived := p.proven < min(failing, safe)
	smallerArrive := b.sackedCount > 0
	switch {
	case timeouts >= timeoutsToMinMTU, neverArrived && (timeouts >= timeoutsToSafeMTU || smallerArrive):
		p.mss = least
	case timeouts >= timeoutsToSafeMTU:
		p.mss = safe
	}
}
