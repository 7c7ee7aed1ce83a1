package cmd_test

import (
	"bytes"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vegas-tcp/vegas/internal/testenv"
)

func TestTsharkFindsNothingWrongOnAPlainDevice(t *testing.T) {
	testenv.Tools(t, "tshark", "dumpcap")
	s, ns := newSite(t), testenv.NewNamespace(t)
	// Loss brings out retransmissions and SACK blocks too.
	s.awaitLog(s.watch(ns.Command(filepath.Join(bin, "vegasd"), "--tun", "vegas0", "--test-services", "--no-offload",
		"--addr", "10.77.0.2", "--host-addr", "10.77.0.1/24", "--netem", "loss 1%", "--netem-back", "loss 1%")), "msg=ready")
	capture := s.watch(ns.Command("dumpcap", "-q", "-i", "vegas0", "-f", "src host 10.77.0.2", "-c", "1000", "-a", "duration:60", "-w", s.path("capture")))
	s.awaitLog(capture, "File:")
	var c net.Conn
	var err error
	ns.Do(func() { c, err = net.DialTimeout("tcp", "10.77.0.2:7", patience) })
	check(t, err)
	if content := s.random("unused", 2<<20); !bytes.Equal(exchange(t, c.(*net.TCPConn), content), content) {
		t.Error("the echo differs")
	}
	s.awaitLog(capture, "Packets received")

	// One line for each packet: both checksums are good (1), and nothing is malformed.
	out, err := exec.Command("tshark", "-r", s.path("capture"), "-o", "ip.check_checksum:TRUE", "-o", "tcp.check_checksum:TRUE",
		"-T", "fields", "-e", "ip.checksum.status", "-e", "tcp.checksum.status", "-e", "_ws.malformed").Output()
	check(t, err)
	if string(out) != strings.Repeat("1\t1\t\n", 1000) {
		t.Errorf("tshark says: %.300q", strings.ReplaceAll(string(out), "1\t1\t\n", ""))
	}
}

func TestSocatJoinsTheKernelToTheUDPLink(t *testing.T) {
	testenv.Tools(t, "socat")
	s, ns := newSite(t), testenv.NewNamespace(t)
	s.awaitLog(s.watch(ns.Command(filepath.Join(bin, "vegasd"), "--listen", "127.0.0.1:7000", "--test-services")), "msg=ready")
	s.awaitLog(s.watch(ns.Command("socat", "-d", "-d", "UDP:127.0.0.1:7000", "TUN:10.78.0.1/24,iff-no-pi,up")), "starting data transfer")
	var c net.Conn
	var err error
	ns.Do(func() { c, err = net.DialTimeout("tcp", "10.78.0.99:7", patience) })
	check(t, err)
	if content := s.random("unused", 1<<20); !bytes.Equal(exchange(t, c.(*net.TCPConn), content), content) {
		t.Error("the echo differs")
	}
}
