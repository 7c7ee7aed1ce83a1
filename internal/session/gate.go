package session

import (
	"net"
	"net/netip"
	"slices"
	"sync"
)

// gate bounds the connections that have not yet proved the key. When it is
// full a newcomer displaces someone, since turning newcomers away would let
// idle strangers lock everyone out.
type gate struct {
	limit   int
	mu      sync.Mutex
	waiting []stranger // oldest first
}

type stranger struct {
	conn   Transport
	origin netip.Prefix
}

func (g *gate) enter(t Transport) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.waiting = append(g.waiting, stranger{t, origin(t.RemoteAddr())})
	if len(g.waiting) > g.limit {
		i := g.victim()
		abort(g.waiting[i].conn)
		g.waiting = slices.Delete(g.waiting, i, i+1)
	}
}

func (g *gate) leave(t Transport) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.waiting = slices.DeleteFunc(g.waiting, func(s stranger) bool { return s.conn == t })
}

// victim picks the oldest connection of the origin that holds the most, so a
// busy stranger displaces only itself.
func (g *gate) victim() int {
	held := map[netip.Prefix]int{}
	most := 0
	for _, s := range g.waiting {
		held[s.origin]++
		most = max(most, held[s.origin])
	}
	return slices.IndexFunc(g.waiting, func(s stranger) bool { return held[s.origin] == most })
}

// origin is an IPv4 address, or the /64 that one IPv6 host can choose from.
func origin(a net.Addr) netip.Prefix {
	tcp, ok := a.(*net.TCPAddr)
	if !ok {
		return netip.Prefix{}
	}
	addr := tcp.AddrPort().Addr().Unmap()
	return netip.PrefixFrom(addr, min(addr.BitLen(), 64)).Masked()
}
