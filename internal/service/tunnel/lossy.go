package tunnel

import (
	"maps"
	"net/netip"
	"sync"
	"time"
)

const (
	// lossMemory is how long a path counts as lossy. An end that sends only requests needs minutes to meet a loss.
	lossMemory    = 10 * time.Minute
	maxLossyPeers = 1024
)

// lossyPeers are those to which packets have been lost lately.
type lossyPeers struct {
	mu     sync.Mutex
	lostAt map[netip.AddrPort]time.Time
}

// add leaves a new peer out if there is no room.
func (l *lossyPeers) add(peer netip.AddrPort, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.lostAt == nil {
		l.lostAt = map[netip.AddrPort]time.Time{}
	}
	if len(l.lostAt) == maxLossyPeers {
		maps.DeleteFunc(l.lostAt, func(_ netip.AddrPort, at time.Time) bool { return now.Sub(at) >= lossMemory })
	}
	if _, known := l.lostAt[peer]; known || len(l.lostAt) < maxLossyPeers {
		l.lostAt[peer] = now
	}
}

func (l *lossyPeers) has(peer netip.AddrPort, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	at, known := l.lostAt[peer]
	return known && now.Sub(at) < lossMemory
}
