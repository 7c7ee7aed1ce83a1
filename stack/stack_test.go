package stack_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/net/nettest"

	"github.com/vegas-tcp/vegas/netem"
	"github.com/vegas-tcp/vegas/stack"
	"github.com/vegas-tcp/vegas/stack/link"
	"github.com/vegas-tcp/vegas/tun/udp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// network is a client stack and a server stack that listens on port 80.
type network struct {
	client, server *stack.Stack
	listener       *stack.Listener
}

func newNetwork(clientLink, serverLink link.Link) *network {
	n := &network{client: must(stack.New(clientLink, stack.Config{})), server: must(stack.New(serverLink, stack.Config{}))}
	n.listener = must(n.server.Listen(80))
	return n
}

func overUDP() *network {
	server := must(udp.Listen("127.0.0.1:0", udp.Options{}))
	return newNetwork(must(udp.Dial(server.LocalAddr().String(), udp.Options{})), server)
}

func emulated(spec string) *network {
	a, b, err := netem.Pair(netem.Config{Out: spec, Back: spec, Seed: 1}, link.Info{MTU: 1500, Encapsulated: true})
	return newNetwork(must(a, err), b)
}

func (n *network) connect() (client, server *stack.Conn) {
	client = must(n.client.Dial(context.Background(), ":80"))
	return client, must(n.listener.AcceptTCP())
}

func (n *network) Close() error { return errors.Join(n.client.Close(), n.server.Close()) }

func randomBytes(n int) []byte {
	b := make([]byte, n)
	must(rand.NewChaCha8([32]byte{byte(n)}).Read(b))
	return b
}

func TestConn(t *testing.T) {
	for name, open := range map[string]func() *network{"UDP": overUDP, "emulated": func() *network { return emulated("delay 100us") }} {
		t.Run(name, func(t *testing.T) {
			nettest.TestConn(t, func() (c1, c2 net.Conn, stop func(), err error) {
				n := open()
				c1, c2 = n.connect()
				return c1, c2, func() { _ = errors.Join(c1.Close(), c2.Close(), n.Close()) }, nil
			})
		})
	}
}

func TestManyClientsShareOnePort(t *testing.T) {
	serverLink := must(udp.Listen("127.0.0.1:0", udp.Options{}))
	server := must(stack.New(serverLink, stack.Config{}))
	defer server.Close()
	listener := must(server.Listen(7))
	go func() {
		for c, err := listener.Accept(); err == nil; c, err = listener.Accept() {
			go func() {
				defer c.Close()
				_, _ = io.Copy(c, c)
			}()
		}
	}()
	var clients sync.WaitGroup
	for i := range 8 {
		clients.Go(func() {
			s := must(stack.New(must(udp.Dial(serverLink.LocalAddr().String(), udp.Options{})), stack.Config{}))
			defer s.Close()
			// The listener answers from whichever inner address was asked.
			c := must(s.Dial(t.Context(), []string{":7", "203.0.113.9:7", "[2001:db8::7]:7"}[i%3]))
			want := randomBytes(1<<20 + i)
			go func() {
				_, _ = c.Write(want)
				_ = c.CloseWrite()
			}()
			if got, err := io.ReadAll(c); err != nil || !bytes.Equal(got, want) {
				t.Errorf("client %d got %d bytes, %v", i, len(got), err)
			}
		})
	}
	clients.Wait()
}

func TestShutdownDeliversWhatWasWritten(t *testing.T) {
	n := emulated("delay 2ms loss 2%")
	defer n.Close()
	client, server := n.connect()
	want := randomBytes(100_000)
	must(client.Write(want))
	if err := errors.Join(client.Close(), n.client.Shutdown(t.Context())); err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(server); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
	if s := client.Stats(); s.BytesAcked != 100_000 || s.MinRTT < 4*time.Millisecond {
		t.Errorf("%+v", s)
	}
}

func TestErrorsNameTheirCause(t *testing.T) {
	n := overUDP()
	defer n.Close()
	check := func(what string, err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", what, err, want)
		}
	}
	_, err := n.client.Dial(t.Context(), ":81")
	check("a closed port", err, syscall.ECONNREFUSED)
	_, err = n.server.Listen(80)
	check("a port in use", err, syscall.EADDRINUSE)

	client, server := n.connect()
	check("a deadline", client.SetReadDeadline(time.Now()), nil)
	_, err = client.Read(make([]byte, 1))
	check("a deadline", err, os.ErrDeadlineExceeded)
	check("CloseWrite", client.CloseWrite(), nil)
	_, err = client.Write([]byte("x"))
	check("a write after CloseWrite", err, syscall.EPIPE)
	check("Abort", server.Abort(), nil)
	check("a second close", server.Close(), net.ErrClosed)
	check("clearing the deadline", client.SetDeadline(time.Time{}), nil)
	_, err = client.Read(make([]byte, 1))
	check("a reset", err, syscall.ECONNRESET)

	client, server = n.connect()
	check("closing the stack", n.server.Close(), nil)
	_, err = server.Read(make([]byte, 1))
	check("its connection", err, net.ErrClosed)
	_, err = n.listener.Accept()
	check("its listener", err, net.ErrClosed)
	_, err = client.Read(make([]byte, 1))
	check("its peer", err, syscall.ECONNRESET)
}

func TestDialEndsWithItsContext(t *testing.T) {
	n := emulated("loss 100%")
	defer n.Close()
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if _, err := n.client.Dial(ctx, ":80"); !errors.Is(err, context.DeadlineExceeded) || n.client.Counters().Connections != 0 {
		t.Errorf("got %v, %+v", err, n.client.Counters())
	}
}

func TestSetControllerShowsInStats(t *testing.T) {
	n := overUDP()
	defer n.Close()
	client, _ := n.connect()
	if err := client.SetController("Vegas, beta=4, alpha=2"); err != nil || client.Stats().Controller != "vegas,alpha=2,beta=4" {
		t.Errorf("%v, %+v", err, client.Stats())
	}
	if err := client.SetController("nonesuch"); err == nil || client.Stats().Controller != "vegas,alpha=2,beta=4" {
		t.Errorf("%v, %+v", err, client.Stats())
	}
}

// deadLink goes nowhere, and lets a test play its failure.
type deadLink struct {
	receiver link.Receiver
	closed   bool
}

func (l *deadLink) Info() link.Info       { return link.Info{MTU: 1500} }
func (l *deadLink) Start(r link.Receiver) { l.receiver = r }
func (l *deadLink) Close() error          { l.closed = true; return nil }
func (l *deadLink) Send([]link.Packet)    { go l.receiver.Fail(io.ErrClosedPipe) }

func TestALinksFailureReachesTheApplication(t *testing.T) {
	s := must(stack.New(new(deadLink), stack.Config{Addrs: []netip.Addr{netip.MustParseAddr("192.0.2.1")}}))
	defer s.Close()
	_, err := s.Dial(t.Context(), "192.0.2.2:80")
	if <-s.Done(); !errors.Is(err, io.ErrClosedPipe) || !errors.Is(s.Err(), io.ErrClosedPipe) {
		t.Errorf("got %v and %v", err, s.Err())
	}
}

func TestBadConfigsAreRefused(t *testing.T) {
	addrs := []netip.Addr{netip.MustParseAddr("192.0.2.1")}
	for want, config := range map[string]stack.Config{
		"has no address":          {},
		"give a unicast one":      {Addrs: []netip.Addr{netip.MustParseAddr("224.0.0.1")}},
		`unknown controller "x"`:  {Addrs: addrs, Controller: "x"},
		`unknown profile "linux"`: {Addrs: addrs, Profile: "linux"},
		`unknown knob "sak"`:      {Addrs: addrs, Profile: "bsd,sak=on"},
		"use on or off":           {Addrs: addrs, Profile: "sack=maybe"},
		"with its unit":           {Addrs: addrs, Profile: "tick=100"},
	} {
		l := new(deadLink)
		if _, err := stack.New(l, config); err == nil || !strings.Contains(err.Error(), want) || !l.closed {
			t.Errorf("got %v, want %q; closed: %v", err, want, l.closed)
		}
	}
}

// At this speed, readers and writers fetch their own input, and take turns with the link's reader.
func TestBusyConnectionsInBothDirections(t *testing.T) {
	n, content := overUDP(), randomBytes(16<<20)
	defer n.Close()
	var running sync.WaitGroup
	for range 2 {
		client, server := n.connect()
		for _, c := range []*stack.Conn{client, server} {
			running.Go(func() {
				must(c.Write(content))
				must(0, c.CloseWrite())
			})
			running.Go(func() {
				if got, err := io.ReadAll(c); err != nil || !bytes.Equal(got, content) {
					t.Errorf("got %d bytes, %v", len(got), err)
				}
			})
		}
	}
	running.Wait()
}
