package cmd_test

import (
	"bytes"
	"errors"
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/internal/testenv"
)

func TestTransparentTunnel(t *testing.T) {
	for name, peer := range map[string]string{"IPv4": "10.2.0.2:7000", "IPv6": "[fd02::2]:7000"} {
		t.Run(name, func(t *testing.T) { testTransparentTunnel(t, peer) })
	}
}

func testTransparentTunnel(t *testing.T, peer string) {
	s, client, server := newSite(t), testenv.NewNamespace(t), testenv.NewNamespace(t)
	client.Join(server, "e0", "10.2.0.1/24", "10.2.0.2/24")
	client.Run("ip", "addr", "add", "fd02::1/64", "dev", "e0", "nodad")
	server.Run("ip", "addr", "add", "fd02::2/64", "dev", "e0", "nodad")
	start := func(ns *testenv.Namespace, line string) *daemon {
		d := s.watch(ns.Command(append([]string{filepath.Join(bin, "vegasd"), "--key-file", s.path("key")}, strings.Fields(line)...)...))
		s.awaitLog(d, "msg=ready")
		return d
	}
	for address, serve := range map[string]func(*net.TCPConn){":7": echoAtEnd, ":8": resetWithLastWords} {
		server.Do(func() {
			l, err := net.Listen("tcp", address)
			check(t, err)
			s.destination(l, serve)
		})
	}
	routing := func() string {
		return client.Run("ip", "rule") + client.Run("ip", "-6", "rule") + client.Run("ip", "-4", "route", "show", "table", "all")
	}
	before := routing()
	start(server, "--listen :7000 --allow 10.2.0.2,fd02::2")
	near := start(client, "--tun vegas0 --route 10.2.0.0/24,fd02::/64,0.0.0.0/0,::/0 --peer "+peer) // these cover the peer
	dial := func(network, address string) (c net.Conn, err error) {
		client.Do(func() { c, err = net.DialTimeout(network, address, patience) })
		if err == nil {
			t.Cleanup(func() { _ = c.Close() })
			err = c.SetDeadline(time.Now().Add(patience))
		}
		return c, err
	}

	content := s.random("unused", 2<<20)
	for _, host := range []string{"10.2.0.2", "[fd02::2]"} {
		c, err := dial("tcp", host+":7")
		check(t, err)
		if route := client.Run("ip", "route", "get", strings.Trim(host, "[]")); !strings.Contains(route, "vegas0") {
			t.Errorf("the route is not through the tunnel: %s", route)
		}
		if !bytes.Equal(exchange(t, c.(*net.TCPConn), content), content) {
			t.Errorf("%s returned something else", host)
		}
		c, err = dial("tcp", host+":8")
		check(t, err)
		_, err = c.Write([]byte{1})
		check(t, err)
		expectReset(t, c, "last words")
	}
	for _, c := range []struct {
		network, address string
		want             syscall.Errno
	}{
		{"tcp", "10.2.0.2:9", syscall.ECONNREFUSED},
		{"tcp", "[fd02::2]:9", syscall.ECONNREFUSED},
		{"tcp", "10.3.0.1:7", syscall.EHOSTUNREACH},
		{"tcp", "[fd03::1]:7", syscall.EACCES},
		{"udp", "10.3.0.1:53", syscall.ECONNREFUSED},
		{"udp", "[fd03::1]:53", syscall.ECONNREFUSED},
		{"ip4:icmp", "10.3.0.1", syscall.EHOSTUNREACH},
	} {
		conn, err := dial(c.network, c.address)
		if err == nil {
			_, _ = conn.Write([]byte{8, 0, 0xf7, 0xff, 0, 0, 0, 0}) // an echo request
		}
		// A raw socket also gets the ICMP error as data, just before the kernel reports it.
		for packet := make([]byte, 100); err == nil; {
			if _, err = conn.Read(packet); err == nil && (c.network != "ip4:icmp" || packet[20] != 3) {
				t.Errorf("%s to %s was answered with %x", c.network, c.address, packet)
			}
		}
		if !errors.Is(err, c.want) {
			t.Errorf("%s to %s: got %v, want %v", c.network, c.address, err, c.want)
		}
	}

	check(t, near.Process.Signal(syscall.SIGTERM))
	check(t, near.Wait())
	if after := routing(); after != before {
		t.Errorf("routing was\n%s\nand is now\n%s", before, after)
	}
}
