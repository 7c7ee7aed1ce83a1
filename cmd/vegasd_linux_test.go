package cmd_test

import (
	"bytes"
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/vegas-tcp/vegas/internal/testenv"
)

func TestKernelReachesEchoOverTUN(t *testing.T) {
	for _, flags := range []string{"--no-offload=false", "--no-offload", "--shards=3", "--shards=3 --no-offload"} {
		t.Run(flags, func(t *testing.T) {
			s, ns := newSite(t), testenv.NewNamespace(t)
			d := s.watch(ns.Command(append([]string{filepath.Join(bin, "vegasd")}, strings.Fields(flags+
				" --tun vegas0 --test-services --addr 10.77.0.2 --host-addr 10.77.0.1/24 --addr fd77::2 --host-addr fd77::1/64")...)...))
			s.awaitLog(d, "msg=ready")
			content := s.random("unused", 2<<20)
			for _, address := range []string{"10.77.0.2:7", "[fd77::2]:7"} {
				var c net.Conn
				var err error
				ns.Do(func() { c, err = net.DialTimeout("tcp", address, patience) })
				check(t, err)
				if !bytes.Equal(exchange(t, c.(*net.TCPConn), content), content) {
					t.Errorf("%s returned something else", address)
				}
			}
			check(t, d.Process.Signal(syscall.SIGTERM))
			check(t, d.Wait())
			if links := ns.Run("ip", "link"); strings.Contains(links, "vegas0") {
				t.Errorf("the device is left: %s", links)
			}
		})
	}
}
