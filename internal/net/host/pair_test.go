package host_test

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/net/host"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/netem"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

var (
	addrs4 = [2]netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")}
	addrs6 = [2]netip.Addr{netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8::2")}
)

// setup describes two hosts and the path between them. Index 0 is the client.
type setup struct {
	Seed                 uint64
	Paths                [2]string
	Profiles, Controller [2]string
	Limits               [2]host.Limits
	ClockStep            time.Duration
	IPv6                 bool
	// Tapped keeps the ledgers, which costs a copy of each packet.
	Tapped bool
	// NAT puts the packets inside UDP, and the client behind a NAT.
	NAT bool
	// Forgetful hosts look up the connection of each packet.
	Forgetful bool
}

// pair is two hosts in virtual time.
type pair struct {
	clock    clock.Virtual
	hosts    [2]*host.Host
	server   netip.AddrPort
	listener *host.Listener
	// ledgers are indexed by the sender.
	ledgers [2]ledger
	// nat is nil unless the setup asks for one.
	nat     *nat
	configs [2]host.Config
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPair(t testing.TB, s setup) *pair {
	p := new(pair)
	info := link.Info{MTU: 1500, SafeMTU: 1280, Encapsulated: s.NAT}
	a, b, err := netem.Pair(netem.Config{Out: s.Paths[0], Back: s.Paths[1], Seed: s.Seed + 1, Clock: &p.clock}, info)
	must(t, err)
	if s.NAT {
		p.nat = &nat{Link: a, clock: &p.clock, public: home}
		a = p.nat
	}
	addrs := addrs4
	if s.IPv6 {
		addrs = addrs6
	}
	for i, l := range []link.Link{a, b} {
		if s.Tapped {
			p.ledgers[i].underWay = map[segmentKey]int{}
			l = &tap{Link: l, out: &p.ledgers[i], in: &p.ledgers[1-i]}
		}
		c := host.Config{Link: l, Clock: clock.Coarse{Base: &p.clock, Step: s.ClockStep}, Addrs: addrs[i : i+1], Limits: s.Limits[i]}
		c.Profile, err = tcp.ParseProfile(s.Profiles[i])
		must(t, err)
		c.Controller, err = cc.Parse(s.Controller[i])
		must(t, err)
		binary.BigEndian.PutUint64(c.Secret[:], 2*s.Seed+uint64(i))
		if s.NAT && !s.IPv6 {
			c.Addrs = nil
		}
		p.configs[i] = c
		p.hosts[i] = host.New(c)
		if s.Forgetful {
			l.Start(forgetfulHost{p.hosts[i]})
		} else {
			l.Start(currentHost{&p.hosts[i]})
		}
	}
	p.server = netip.AddrPortFrom(addrs[1], 80)
	p.listener, err = p.hosts[1].Listen(p.server.Port())
	must(t, err)
	return p
}

// currentHost delivers to whichever host is in its place, so that a test can restart one.
type currentHost struct{ host **host.Host }

func (c currentHost) Deliver(batch []link.Packet) { (*c.host).Deliver(batch) }
func (c currentHost) Fail(err error)              { (*c.host).Fail(err) }

// run advances until done, and reports false if limit passes first.
func (p *pair) run(limit time.Duration, done func() bool) bool {
	for end := p.clock.Now().Add(limit); !done(); p.clock.Step() {
		if p.clock.Next() > end {
			p.clock.RunUntil(end)
			return false
		}
	}
	return true
}

// pattern is what every test stream repeats. Its length shares no factor with
// any segment or page size, so misplaced data never matches.
var pattern = func() []byte {
	b := make([]byte, 2*patternPeriod)
	x := uint32(1)
	for i := range patternPeriod {
		x = x*1664525 + 1013904223 // This is the linear congruential generator of Numerical Recipes.
		b[i] = byte(x >> 24)
		b[i+patternPeriod] = byte(x >> 24)
	}
	return b
}()

const patternPeriod = 262147

func streamAt(at int64, n int) []byte { return pattern[at%patternPeriod:][:min(n, patternPeriod)] }

// bulk is a one-way transfer from the client.
type bulk struct {
	sender            *host.Endpoint
	written, received int64
}

func (p *pair) startBulk(t testing.TB, size int64) *bulk {
	b := new(bulk)
	buf := make([]byte, 64<<10)
	p.listener.Notify = func() {
		e, _ := p.listener.Accept()
		if e == nil {
			return
		}
		e.Notify = func(tcp.Events) {
			for n, _ := e.Read(buf); n > 0; n, _ = e.Read(buf) {
				if string(buf[:n]) != string(streamAt(b.received, n)) {
					t.Fatalf("got other data at offset %d, want the pattern that was sent", b.received)
				}
				b.received += int64(n)
			}
		}
	}
	var err error
	b.sender, err = p.hosts[0].Dial(p.server)
	must(t, err)
	b.sender.Notify = func(tcp.Events) {
		for n := 1; n > 0 && b.written < size; b.written += int64(n) {
			n, err = b.sender.Write(streamAt(b.written, int(min(size-b.written, patternPeriod))))
			must(t, err)
		}
	}
	return b
}
