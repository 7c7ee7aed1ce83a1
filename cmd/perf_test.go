package cmd_test

import (
	"encoding/json"
	"maps"
	"net"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/internal/testenv"
)

type udpTotals struct {
	Packets int
	Lost    int     `json:"lost_packets"`
	Jitter  float64 `json:"jitter_ms"`
	Rate    float64 `json:"bits_per_second"`
}

type perfReport struct {
	Start struct {
		Version   string
		MSS       int `json:"tcp_mss_default"`
		Connected []struct {
			LocalHost  string `json:"local_host"`
			RemotePort int    `json:"remote_port"`
		}
	}
	Intervals []struct {
		Streams []struct{ PMTU int }
	}
	End struct {
		Sum        udpTotals
		Back       udpTotals `json:"sum_bidir_reverse"`
		Received   udpTotals `json:"sum_received"`
		Controller string    `json:"sender_tcp_congestion"`
	}
	Error string
}

func (s site) perfReport(text string) (r perfReport) {
	s.Helper()
	check(s.T, json.Unmarshal([]byte(text), &r))
	return r
}

func TestPerfTakesIperf3sFlags(t *testing.T) {
	s := newSite(t)
	_, port, _ := net.SplitHostPort(s.fileDaemon().address)
	line := "perf --key-file key -c localhost -4 -p " + port
	for _, direction := range []string{"", " -R"} {
		r := s.perfReport(s.ok(line + " -J -C cubic -n 200K -M 600 -l 8K" + direction))
		connection, pmtu := r.Start.Connected[0], r.Intervals[0].Streams[0].PMTU
		if connection.LocalHost != "127.0.0.1" || strconv.Itoa(connection.RemotePort) != port || r.End.Controller != "cubic" {
			t.Errorf("%q: got %+v, want cubic from 127.0.0.1 to port %s", direction, r, port)
		}
		// Timestamps take 12 bytes of the MSS, and the two headers 40 more.
		if r.Start.MSS != 588 || pmtu != 640 {
			t.Errorf("%q: got an MSS of %d and packets of %d, want 588 and 640", direction, r.Start.MSS, pmtu)
		}
		// A busy machine can only lower these rates. The window allows 16 KiB in 50 ms.
		for limit, most := range map[string]float64{" -b 2M": 2.1e6, " -w 16K": 2.7e6} {
			r = s.perfReport(s.ok(line+" -J -n 150K"+limit+direction, "--netem", "delay 50ms"))
			if got := r.End.Received.Rate; got > most {
				t.Errorf("%s%s: got %.0f bit/s, want at most %.0f", limit, direction, got, most)
			}
		}
	}
	for range 2 {
		if out := s.ok(line + " -n 1K -f K --logfile log"); out != "" {
			t.Errorf("got %q, want all output in the log", out)
		}
	}
	if log := s.read("log"); strings.Count(log, "receiver") != 2 || !strings.Contains(log, "KiB/s") {
		t.Errorf("got %s, want two runs in KiB/s", log)
	}
	for flags, want := range map[string]string{
		"-b fast": "20M", "-b 0.1": "20M", "-b 1M/5000": "1 to 1000", "-b -1": "-b is", "-l 2M": "-l is", "-u -l 8": "16 to", "-w 1G": "-w is",
		"-M 10": "88 to", "-f x": "-f is", "-6": "only one", "-p 70000": "65535", "-u -b 1M -C cubic": "no congestion control", "other": "no other",
	} {
		s.finish(s.start(line+" "+flags), 2, want)
	}
	s.finish(s.start(line+" -u -b 1M -l 9000"), 1, "holds at most")
	s.finish(s.start("perf --key-file key -c 127.0.0.1 -6 -p "+port), 1, "not an IPv6 address")
}

func TestBufferMemoryLimitsTheWindowAtEitherEnd(t *testing.T) {
	s := newSite(t)
	roomy := s.fileDaemon()
	s.ok("perf -n 1K -w 4M" + roomy.to)
	s.finish(s.start("perf -n 1K -w 4M --buffer-memory 8MiB"+roomy.to), 1, "allow 3145728 bytes")
	small := s.fileDaemon("--buffer-memory", "8MiB", "--control", "small")
	if status := s.ok("status --control small"); !strings.Contains(status, "of at most 8.00 MiB") {
		t.Errorf("got %s, want the limit in the status", status)
	}
	s.ok("perf -n 1K -w 3M" + small.to)
	s.finish(s.start("perf -n 1K -w 4M"+small.to), 1, "--buffer-memory")
}

func TestPerfSendsUDPAtAFixedRate(t *testing.T) {
	s := newSite(t)
	// The sessions have sent their opening packets long before the 100th.
	out := s.ok("perf -u -b 2M -l 500 -n 100000 --bidir -J"+s.fileDaemon().to,
		"--netem", "delay 10ms 5ms drop 100,101,102,103,104,105", "--netem-back", "delay 10ms 5ms drop 100,101")
	end := s.perfReport(out).End
	// A confirmation may be among the packets that are dropped.
	if end.Sum.Packets != 200 || end.Back.Packets != 200 || end.Sum.Lost < 5 || end.Sum.Lost > 6 || end.Back.Lost < 1 || end.Back.Lost > 2 {
		t.Errorf("got %+v and %+v back, want 6 and 2 of 200 lost", end.Sum, end.Back)
	}
	if end.Sum.Jitter < 1 || end.Back.Jitter < 1 || end.Sum.Rate > 2.05e6 || end.Back.Rate > 2.05e6 {
		t.Errorf("got %+v and %+v back, want the path's jitter, and at most 2 Mbit/s", end.Sum, end.Back)
	}
}

func TestADaemonStopsSendingToAClientThatIsGone(t *testing.T) {
	s := newSite(t)
	d := s.fileDaemon()
	s.write("log", nil)
	p := s.start("perf -u -b 100K -R -t 1000 -i 0.1 --logfile log" + d.to)
	for began := time.Now(); s.read("log") == ""; time.Sleep(10 * time.Millisecond) {
		if time.Since(began) > patience {
			t.Fatal("got no interval, want the run to start")
		}
	}
	// A stopped process keeps its socket, so not even ICMP tells the daemon.
	check(t, p.Process.Signal(syscall.SIGSTOP))
	defer func() { _, _ = p.Process.Kill(), p.Wait() }()
	s.awaitLog(d, "no datagram has been confirmed")
}

func TestAReleasedDaemonDoesWhatItCanAndRefusesTheRest(t *testing.T) {
	s := newSite(t)
	d := s.released().fileDaemon()
	for _, flags := range []string{"-b 20M -l 4K -M 500", "-u -l 500"} {
		s.contains(s.ok("perf -n 50K "+flags+d.to), "receiver")
	}
	for flags, want := range map[string]string{"-w 64K": "-w", "-R -b 1M -M 500": "-b and -M", "-R -l 100": "-l", "-u -b 1M": "-b", "-u -b 1M -R": "-b", "--bidir -b 1M": "-b"} {
		s.finish(s.start("perf -n 50K "+flags+d.to), 1, "too old to apply "+want+" ")
	}
}

func TestPerfPutsAFailureInItsJSON(t *testing.T) {
	s := newSite(t)
	d := s.daemon("--test-services")
	p := s.start("perf -J" + d.to)
	s.finish(p, 1, "--key-file")
	if r := s.perfReport(p.stdout.String()); !strings.Contains(r.Error, "--key-file") || r.Start.Version == "" || r.Start.Connected == nil || r.Intervals == nil {
		t.Errorf("got %s, want the error, a version and empty lists", &p.stdout)
	}
	p = s.start("perf --json-stream" + d.to)
	s.finish(p, 1, "--key-file")
	s.contains(p.stdout.String(), `{"event":"error","data":"`)
}

var laterKeys = regexp.MustCompile(`\.(fq_?rate|interval|reorder|gso|gro) `)

func TestPerfHasEveryKeyOfIperf3(t *testing.T) {
	s := newSite(t)
	testenv.Tools(t, "iperf3")
	d := s.fileDaemon()
	for _, flags := range []string{"-n 200K", "-n 200K -R", "-n 20K -u -b 5M -l 1000", "-n 20K -u -b 5M -l 1000 -R"} {
		free, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		_, port, _ := net.SplitHostPort(free.Addr().String())
		check(t, free.Close())
		server := s.watch(exec.Command("sh", "-c", "exec iperf3 --server --bind 127.0.0.1 --forceflush --port "+port+" >&2"))
		s.awaitLog(server, "Server listening")
		theirs, err := exec.Command("iperf3", strings.Fields("-J -c 127.0.0.1 -p "+port+" "+flags)...).Output()
		check(t, err)
		want := keysOf(t, string(theirs))
		// Later versions have keys for flags that perf lacks.
		maps.DeleteFunc(want, func(key string, _ bool) bool { return laterKeys.MatchString(key) })
		keysOf(t, s.ok("perf -J "+flags+d.to)).expectAllOf(t, flags, want)
	}
}
