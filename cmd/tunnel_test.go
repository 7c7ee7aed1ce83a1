package cmd_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/proxy"
)

// destination serves each connection to l with serve, and returns l's address.
func (s site) destination(l net.Listener, serve func(*net.TCPConn)) string {
	s.Cleanup(func() { _ = l.Close() })
	go func() {
		for {
			c, err := l.Accept()
			if err != nil {
				return
			}
			go func() {
				defer c.Close()
				serve(c.(*net.TCPConn))
			}()
		}
	}()
	return l.Addr().String()
}

func (s site) loopback() net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(s.T, err)
	return l
}

// echoAtEnd answers only after the client's half-close.
func echoAtEnd(c *net.TCPConn) {
	if content, err := io.ReadAll(c); err == nil {
		_, _ = c.Write(content)
	}
}

func echoAtOnce(c *net.TCPConn) { _, _ = io.Copy(c, c) }

func resetWithLastWords(c *net.TCPConn) {
	_, _ = c.Read(make([]byte, 1))
	_, _ = io.WriteString(c, "last words")
	_ = c.SetLinger(0)
}

// tunnelEnds is a tunnel on loopback, with a forward to one destination.
type tunnelEnds struct {
	site
	near, far                   *daemon
	socks, forward, destination string
}

func newTunnel(t *testing.T, serve func(*net.TCPConn), both ...string) *tunnelEnds {
	s := newSite(t)
	return joinTunnel(s, s, serve, both...)
}

// joinTunnel takes each end's program from a site of its own.
func joinTunnel(near, far site, serve func(*net.TCPConn), both ...string) *tunnelEnds {
	e := &tunnelEnds{site: far}
	e.destination = e.site.destination(e.loopback(), serve)
	e.startFar(both...)
	e.startNear(near, both...)
	return e
}

func (e *tunnelEnds) startNear(near site, more ...string) {
	args := strings.Fields("--key-file key --socks 0 --peer " + e.far.address + " --forward :0=" + e.destination)
	e.near = e.watch(near.command("vegasd", append(args, more...)...).Cmd)
	bound := regexp.MustCompile(`socks=(127.0.0.1:\d+) forward="(127.0.0.1:\d+)=`).FindStringSubmatch(e.awaitLog(e.near, "msg=ready"))
	e.socks, e.forward = bound[1], bound[2]
	e.awaitLog(e.near, "tunnel up")
}

func (e *tunnelEnds) startFar(more ...string) {
	e.far = e.daemon(append([]string{"--key-file", "key", "--allow", "127.0.0.1"}, more...)...)
}

func (e *tunnelEnds) dial() *net.TCPConn {
	c, err := net.Dial("tcp", e.forward)
	check(e.T, err)
	e.Cleanup(func() { _ = c.Close() })
	check(e.T, c.SetDeadline(time.Now().Add(patience)))
	return c.(*net.TCPConn)
}

// established returns a connection on which a byte has been echoed.
func (e *tunnelEnds) established() *net.TCPConn {
	c := e.dial()
	_, err := c.Write([]byte{1})
	check(e.T, err)
	_, err = c.Read(make([]byte, 1))
	check(e.T, err)
	return c
}

func expectReset(t *testing.T, c net.Conn, after string) {
	t.Helper()
	if got, err := io.ReadAll(c); string(got) != after || !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("got %.40q and %v, want %q and a reset", got, err, after)
	}
}

func TestTunnelCarriesABurstWithHalfCloses(t *testing.T) {
	e := newTunnel(t, echoAtEnd)
	content := e.random("unused", 4<<20)
	conns := make([]*net.TCPConn, 300) // more than the sessions that other services may have
	for i := range conns {
		conns[i] = e.dial()
	}
	var clients sync.WaitGroup
	defer clients.Wait()
	for i, c := range conns {
		part := content[i : i+i*100]
		if i == 1 {
			part = content
		}
		clients.Go(func() {
			if !bytes.Equal(exchange(t, c, part), part) {
				t.Errorf("connection %d returned something else", i)
			}
		})
	}
}

func TestTunnelSOCKS(t *testing.T) {
	e := newTunnel(t, echoAtEnd)
	_, port, _ := net.SplitHostPort(e.destination)
	closed := e.loopback()
	check(t, closed.Close())
	dialer, err := proxy.SOCKS5("tcp", e.socks, nil, nil)
	check(t, err)
	for address, want := range map[string]string{
		e.destination:                "",
		"localhost:" + port:          "",
		"[::ffff:127.0.0.1]:" + port: "",
		closed.Addr().String():       "connection refused",
		"127.0.0.2:" + port:          "not allowed",
		"0.0.0.0:" + port:            "not allowed",
	} {
		c, err := dialer.Dial("tcp", address)
		switch {
		case err == nil && want == "":
			if got := exchange(t, c.(halfCloser), []byte("hello")); string(got) != "hello" {
				t.Errorf("%s: got %q", address, got)
			}
		case err == nil || want == "" || !strings.Contains(err.Error(), want):
			t.Errorf("%s: got %v, want %q", address, err, want)
		}
	}
}

func TestTunnelPassesAResetBehindItsData(t *testing.T) {
	c := newTunnel(t, resetWithLastWords).dial()
	_, err := c.Write([]byte{1})
	check(t, err)
	expectReset(t, c, "last words")
}

func TestTunnelPassesTheApplicationsReset(t *testing.T) {
	seen := make(chan error, 1)
	c := newTunnel(t, func(c *net.TCPConn) {
		_, err := io.CopyN(c, c, 1)
		if err == nil {
			_, err = c.Read(make([]byte, 1))
		}
		seen <- err
	}).established()
	check(t, errors.Join(c.SetLinger(0), c.Close()))
	if err := <-seen; !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the destination saw %v", err)
	}
}

func TestCutTunnelResetsAndRecovers(t *testing.T) {
	e := newTunnel(t, echoAtOnce)
	old := e.established()
	check(t, e.far.Process.Kill())
	_ = e.far.Wait()
	e.startFar("--listen", e.far.address)
	fresh := e.established()
	// A write finds out, unless a delayed ACK has done so already.
	if _, err := old.Write([]byte{1}); !errors.Is(err, syscall.ECONNRESET) {
		expectReset(t, old, "")
	}
	check(t, e.near.Process.Kill())
	expectReset(t, fresh, "")
}

func TestTunnelDrains(t *testing.T) {
	for _, drain := range []string{"0", "1h"} {
		for _, end := range []string{"near", "far"} {
			t.Run(end+" "+drain, func(t *testing.T) {
				e := newTunnel(t, echoAtOnce, "--drain", drain)
				c, d := e.established(), map[string]*daemon{"near": e.near, "far": e.far}[end]
				check(t, d.Process.Signal(syscall.SIGTERM))
				e.awaitLog(d, "msg=stopping")
				if drain == "0" {
					expectReset(t, c, "")
				} else if content := e.random("unused", 1<<20); !bytes.Equal(exchange(t, c, content), content) {
					t.Error("the connection did not finish")
				}
				check(t, d.Wait())
			})
		}
	}
}

func TestFarEndDialsNothingByDefault(t *testing.T) {
	s := newSite(t)
	near := s.watch(s.command("vegasd", "--key-file", "key", "--socks", "0", "--peer", s.fileDaemon().address).Cmd)
	s.awaitLog(near, "start vegasd with --allow")
}

func TestTunnelUsage(t *testing.T) {
	s := newSite(t)
	const peer = "--peer 127.0.0.1:1 --key-file key "
	for line, text := range map[string]string{
		"--socks 1080":                                             "give --peer",
		"--peer 127.0.0.1:1 --socks 0":                             "--key-file",
		"--listen 127.0.0.1:0 --allow 192.0.2.0/24":                "--key-file",
		"--listen 127.0.0.1:0 --key-file key --allow 192.0.2.1/24": "write 192.0.2.0/24",
		peer:                          "nothing to carry",
		peer + "--route 192.0.2.0/24": "go together",
		peer + "--socks 0 --exclude 192.0.2.0/24":   "only to --route",
		peer + "--tun t --route ::/0 --exclude lan": "--exclude \"lan\" is not a CIDR block",
		peer + "--socks a:b":                        "[HOST:]PORT",
		peer + "--forward 80":                       "REMOTE_HOST",
		peer + "--socks 0 --drain -1s":              "negative",
	} {
		p := s.command("vegasd", strings.Fields(line)...)
		check(t, p.Start())
		s.finish(p, 2, text)
	}
}
