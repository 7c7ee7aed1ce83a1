package tcp_test

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/net/host"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// peer plays the other end, and the application, of the host under test.
type peer struct {
	t        testing.TB
	fixtures map[string][]line
	line     line

	// These are set before the host starts.
	info                link.Info
	profile, controller string
	limits              host.Limits
	clockStep           time.Duration
	ours, theirs        netip.AddrPort

	clock    clock.Virtual
	host     *host.Host
	listener *host.Listener
	endpoint *host.Endpoint
	// mark is the time of the previous line.
	mark          clock.Instant
	written, read int

	sent   []sentSegment
	window uint16
	// origins holds the host's first sequence number and timestamp, by peer port.
	origins map[uint16]origin
}

func newPeer(t testing.TB, fixtures map[string][]line) *peer {
	return &peer{
		t: t, fixtures: fixtures, info: link.Info{MTU: 1500}, profile: "modern,pacing=off", controller: "newreno",
		ours: netip.MustParseAddrPort("192.0.2.1:80"), theirs: netip.MustParseAddrPort("192.0.2.2:1000"),
		window: 65535, origins: map[uint16]origin{},
	}
}

func (p *peer) fail(format string, args ...any) {
	p.t.Helper()
	p.t.Fatalf("%s: %s\n%s", p.line.where, strings.Join(p.line.words, " "), fmt.Sprintf(format, args...))
}

func (p *peer) check(err error) {
	if err != nil {
		p.fail("%v", err)
	}
}

func (p *peer) start() {
	if p.host != nil {
		return
	}
	profile, err := tcp.ParseProfile(p.profile)
	p.check(err)
	controller, err := cc.Parse(p.controller)
	p.check(err)
	p.host = host.New(host.Config{
		Link: p, Clock: clock.Coarse{Base: &p.clock, Step: p.clockStep}, Addrs: []netip.Addr{p.ours.Addr()},
		Profile: profile, Controller: controller, Limits: p.limits,
	})
}

func (p *peer) play(lines []line) {
	for _, l := range lines {
		p.line = l
		w := &words{p, p.line.words}
		first := w.next()
		switch {
		case first == "use":
			fixture := p.fixtures[w.next()]
			if fixture == nil {
				p.fail("no such fixture")
			}
			p.play(fixture)
		case first == "expect":
			p.expectStats(w)
		case first == "ignore":
			p.sent = nil
		case first[0] == '+':
			p.start()
			p.timed(first[1:], w)
		default:
			p.configure(first, w)
		}
	}
}

func (p *peer) configure(what string, w *words) {
	switch what {
	case "profile":
		p.profile += "," + w.next()
		if strings.Contains(p.profile, "bsd") {
			p.profile = p.profile[strings.Index(p.profile, "bsd"):]
		}
	case "cc":
		p.controller = w.next()
	case "clock-step":
		p.clockStep = w.duration()
	case "safe-mtu":
		p.info.SafeMTU = w.number()
	case "encapsulated":
		p.info.Encapsulated = true
	case "dialled":
		p.info.Encapsulated = true
		p.info.Peer = netip.MustParseAddrPort("203.0.113.1:7000")
	case "ipv6":
		p.ours, p.theirs = netip.MustParseAddrPort("[2001:db8::1]:80"), netip.MustParseAddrPort("[2001:db8::2]:1000")
	case "limit":
		reflect.ValueOf(&p.limits).Elem().FieldByName(w.next()).SetInt(int64(w.number()))
	default:
		p.fail("unknown line")
	}
}

// timed plays a line that starts with "+DELAY" or "+EARLIEST..LATEST".
func (p *peer) timed(delay string, w *words) {
	from, to, isRange := strings.Cut(delay, "..")
	if !isRange {
		to = from
	}
	times := &words{p, []string{from, to}}
	earliest, latest := p.mark.Add(times.duration()), p.mark.Add(times.duration())
	verb := w.next()
	if verb == ">" {
		p.expectSegment(earliest, latest, w)
		return
	}
	p.clock.RunUntil(earliest)
	p.mark = p.clock.Now()
	if verb == "skip" {
		p.sent = nil
		return
	}
	p.expectSilence()
	switch verb {
	case "<":
		p.deliver(p.packets(w)...)
	case "icmp":
		p.deliver(p.icmp(w))
	case "wait":
	default:
		p.call(verb, w)
	}
}

// call is the application's side.
func (p *peer) call(verb string, w *words) {
	var err error
	switch verb {
	case "listen":
		p.listener, err = p.host.Listen(p.ours.Port())
	case "unlisten":
		p.listener.Close()
	case "accept":
		e, _ := p.listener.Accept()
		if want := !w.more(); (e != nil) != want {
			p.fail("a connection to accept: got %v, want %v", e != nil, want)
		}
		if e != nil {
			p.endpoint = e
			p.written = 0
			p.read = 0
		}
	case "connect":
		p.endpoint, err = p.host.Dial(p.theirs)
		if err == nil {
			p.ours = p.endpoint.Flow().Local
		}
	case "write":
		size := w.number()
		n, err := p.endpoint.Write(stream(p.written+1, size))
		p.written += n
		p.expectResult(w, size, n, err)
	case "read":
		buf := make([]byte, w.number())
		n, err := p.endpoint.Read(buf)
		if string(buf[:n]) != string(stream(p.read+1, n)) {
			p.fail("read: got %.16x…, want %.16x…", buf[:n], stream(p.read+1, n))
		}
		p.read += n
		p.expectResult(w, len(buf), n, err)
	case "shutdown":
		p.endpoint.CloseWrite()
	case "close":
		p.endpoint.Close()
	case "abort":
		p.endpoint.Abort()
	case "raise-window":
		p.endpoint.RaiseWindow(w.number())
	case "burst-after-idle":
		p.endpoint.BurstAfterIdle()
	case "repeat-lone":
		p.endpoint.RepeatLoneSegments()
	case "cork":
		p.endpoint.SetCork(w.next() == "on")
	case "switch":
		spec, err := cc.Parse(w.next())
		p.check(err)
		p.endpoint.SetController(spec)
	case "network-changed":
		p.host.NetworkChanged()
	case "nagle":
		p.endpoint.SetNoDelay(false)
	case "keepalive":
		p.endpoint.SetKeepAlive(w.duration())
	case "user-timeout":
		p.endpoint.SetUserTimeout(w.duration())
	default:
		p.fail("unknown call")
	}
	p.check(err)
}

var errorNames = map[string]error{
	"EOF": io.EOF, "ECONNRESET": syscall.ECONNRESET, "ECONNREFUSED": syscall.ECONNREFUSED, "ETIMEDOUT": syscall.ETIMEDOUT,
	"EPIPE": syscall.EPIPE, "EHOSTUNREACH": syscall.EHOSTUNREACH, "ECONNABORTED": syscall.ECONNABORTED,
}

func (p *peer) expectResult(w *words, want, n int, err error) {
	var wantErr error
	if w.more() && w.next() == "=" {
		word := w.next()
		want = 0
		wantErr = errorNames[word]
		if wantErr == nil {
			want = p.number(word)
		}
	}
	if n != want || !errors.Is(err, wantErr) {
		p.fail("got %d, %v; want %d, %v", n, err, want, wantErr)
	}
}

// expectStats checks "FIELD=VALUE", "FIELD<N" and "FIELD>N" against the
// connection's statistics or, with "host." in front, the host's.
func (p *peer) expectStats(w *words) {
	for w.more() {
		word := w.next()
		i := strings.IndexAny(word, "=<>")
		name, ofHost := strings.CutPrefix(word[:i], "host.")
		stats := reflect.ValueOf(p.host.Stats())
		if !ofHost {
			stats = reflect.ValueOf(p.endpoint.Stats())
		}
		got, want := stats.FieldByName(name), word[i+1:]
		switch {
		case word[i] == '=' && fmt.Sprint(got) == want:
		case word[i] == '<' && got.Int() < int64(p.number(want)):
		case word[i] == '>' && got.Int() > int64(p.number(want)):
		default:
			p.fail("got %s=%v, want %s", name, got, word)
		}
	}
}

// stream returns the n bytes that either end sends from sequence number start.
func stream(start, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		at := start + i
		b[i] = byte(at + at>>8*31 + at>>16*7)
	}
	return b
}

func (p *peer) deliver(packets ...[]byte) {
	for _, data := range packets {
		p.host.Deliver([]link.Packet{{Data: data}})
	}
}

func (p *peer) icmp(w *words) []byte {
	kinds := map[string]wire.ICMPKind{"too-big": wire.TooBig, "port": wire.PortUnreachable, "host": wire.HostUnreachable}
	m := wire.ICMP{Kind: kinds[w.next()]}
	quoted := wire.TCP{SrcPort: p.ours.Port(), DstPort: p.theirs.Port(), Seq: p.origins[p.theirs.Port()].seq + wire.Seq(w.number())}
	ip := wire.IP{Src: p.ours.Addr(), Dst: p.theirs.Addr()}
	m.Body = wire.AppendTCP(nil, &ip, &quoted, 1000)[:wire.IPLen(ip.Src)+8]
	if w.more() {
		m.Value = uint32(w.number())
	}
	return m.Append(nil, p.theirs.Addr(), p.ours.Addr())
}
