package cmd_test

import (
	"bytes"
	"encoding/json"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
)

// slowPath keeps a transfer of bigFile bytes running until a test stops it.
const (
	slowPath = "rate 8mbit"
	bigFile  = 16 << 20
)

func TestSendAndGet(t *testing.T) {
	s := newSite(t)
	d := s.fileDaemon("--cc", "reno")
	big, small := s.random("tree/big", 3<<20), s.random("tree/sub/small", 10)
	if out := s.ok("send" + d.to + "tree"); !strings.Contains(out, "sent 2 files") || !strings.Contains(out, "cc vegas-x;") {
		t.Errorf("the summary is %q", out)
	}
	s.expect("inbox/tree/big", big)
	if r := s.transfer("get --cc vegas,alpha=2 --no-offload" + d.to + "tree copy"); !r.OK || r.CC != "vegas,alpha=2" || r.SentBytes < len(big) {
		t.Errorf("got %+v", r)
	}
	s.expect("copy/big", big)
	s.expect("copy/sub/small", small)
	if r := s.transfer("get" + d.to + "tree/sub/small"); r.CC != "reno" {
		t.Errorf("without --cc, got %+v", r)
	}
	s.expect("small", small)

	changed := s.random("tree/sub/small", 10)
	s.finish(s.start("send"+d.to+"tree"), 1, "--force")
	s.expect("inbox/tree/sub/small", small)
	if r := s.transfer("send --force" + d.to + "tree"); r.Files != 1 || r.Unchanged != 1 {
		t.Errorf("with --force, got %+v", r)
	}
	s.expect("inbox/tree/sub/small", changed)
}

func TestPipes(t *testing.T) {
	s := newSite(t)
	d := s.fileDaemon()
	content := s.random("unused", 1<<20)
	send := s.command("vegasctl", strings.Fields("send --name piped"+d.to+"-")...)
	send.Stdin = bytes.NewReader(content)
	check(t, send.Start())
	s.finish(send, 0, "")
	get := s.start("get" + d.to + "piped -")
	s.finish(get, 0, "received 1 file")
	if !bytes.Equal(get.stdout.Bytes(), content) {
		t.Errorf("standard output has %d other bytes", get.stdout.Len())
	}
}

func TestBadPath(t *testing.T) {
	s := newSite(t)
	content := s.random("f", 200_000)
	const path = "delay 5ms 2ms loss gemodel 1% 30% corrupt 1% duplicate 1% reorder 2%"
	s.ok("send"+s.fileDaemon().to+"f", "--netem", path, "--netem-back", path)
	s.expect("inbox/f", content)
}

func TestResumeAfterKill(t *testing.T) {
	for name, c := range map[string]struct {
		command, from, to, flag string
		killDaemon              bool
	}{
		"send, client": {"send", ".", "inbox", "--netem", false},
		"send, daemon": {"send", ".", "inbox", "--netem", true},
		"get, client":  {"get", "inbox", ".", "--netem-back", false},
		"get, daemon":  {"get", "inbox", ".", "--netem-back", true},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			d := s.fileDaemon()
			content := s.random(c.from+"/f", bigFile)
			first := s.start(c.command+d.to+"f --reconnect 0", c.flag, slowPath)
			s.awaitPartial(c.to)
			if c.killDaemon {
				check(t, d.Process.Kill())
				_ = d.Wait()
				d = s.fileDaemon("--listen", d.address)
				s.finish(first, 1, "again to resume")
			} else {
				check(t, first.Process.Kill())
				_ = first.Wait()
			}
			if _, err := os.Stat(s.path(c.to + "/f")); err == nil {
				t.Error("a partial file has the final name")
			}
			if r := s.transfer(c.command + d.to + "f"); r.Resumed == 0 || r.Resumed+r.Bytes != bigFile {
				t.Errorf("got %+v", r)
			}
			s.expect(c.to+"/f", content)
		})
	}
}

func TestSignalsReachThePeer(t *testing.T) {
	s := newSite(t)
	d := s.fileDaemon("--drain", "0")
	s.random("f", bigFile)
	p := s.start("send"+d.to+"f", "--netem", slowPath+" delay 10ms")
	s.awaitPartial("inbox")
	check(t, p.Process.Signal(os.Interrupt))
	s.finish(p, 1, "interrupted")
	s.awaitLog(d, "the other end was stopped")

	s.random("inbox/g", bigFile)
	p = s.start("get"+d.to+"g --reconnect 0", "--netem-back", slowPath)
	s.awaitPartial(".")
	check(t, d.Process.Signal(syscall.SIGTERM))
	s.finish(p, 1, "the other end was stopped")
	check(t, d.Wait())
}

func TestFailures(t *testing.T) {
	s := newSite(t)
	d, perfOnly, keyless := s.fileDaemon(), s.daemon("--key-file", "key"), s.daemon("--test-services")
	s.write("other", []byte(s.ok("keygen")))
	s.write("f", []byte("not a key"))
	for line, text := range map[string]string{
		"send --key-file other " + d.address + " f": "different keys",
		"send --key-file f " + d.address + " f":     "other than a Vegas key",
		"send --key-file none " + d.address + " f":  "keygen",
		"send" + d.to + "f missing":                 "no such file",
		"get" + d.to + "missing\x1b[2J":             `"missing\x1b[2J"`,
		"send" + perfOnly.to + "f":                  "--dir",
		"perf" + keyless.to:                         "--key-file",
	} {
		s.finish(s.start(line), 1, text)
	}
	if left, err := os.ReadDir(s.path("inbox")); err != nil || len(left) > 0 {
		t.Errorf("the daemon's folder holds %v (%v)", left, err)
	}
}

func TestSilentDaemon(t *testing.T) {
	s := newSite(t)
	deaf, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(t, err)
	defer deaf.Close()
	s.finish(s.start("perf --key-file key "+deaf.LocalAddr().String()), 1, "no answer")
}

func TestWrongUsage(t *testing.T) {
	s := newSite(t)
	to := s.daemon("--key-file", "key").to
	for line, text := range map[string]string{
		"":                                  "name a command",
		"sned":                              "did you mean send",
		"keygen x":                          "takes none",
		"send --bogus":                      "unknown flag",
		"send" + to:                         "at least one PATH",
		"send --key-file key no:where f":    "not HOST:PORT",
		"send" + to + "f --key-file=":       "--key-file is required",
		"send" + to + "a/f b/f":             "both arrive",
		"send" + to + "f --name ../f":       "not a name inside",
		"get" + to + "../key":               "not a name inside",
		"perf" + to + "--cc bogus":          "unknown controller",
		"perf" + to + "--buffer-memory 512": "at least 1MiB",
		"perf" + to + "--profile bogus":     "--profile",
		"perf" + to + "--netem bogus":       "--netem",
		"perf" + to + "--netem-back rate":   "--netem-back",
		"perf" + to + "-P 0":                "-P",
		"perf" + to + "-t soon":             "-t",
		"perf" + to + "-t 1 -n 1M":          "only one",
		"demo --cc vegas --cc bogus":        "unknown controller",
	} {
		s.finish(s.start(line), 2, text)
	}
}

func TestPerf(t *testing.T) {
	s := newSite(t)
	d := s.daemon("--key-file", "key")
	for _, direction := range []string{"", "-R"} {
		var r struct {
			End struct {
				Streams     []struct{}
				SumReceived struct {
					Bytes int
					Rate  float64 `json:"bits_per_second"`
				} `json:"sum_received"`
				CC string `json:"sender_tcp_congestion"`
			}
		}
		check(t, json.Unmarshal([]byte(s.ok("perf -n 4M -P 3 --cc newreno --json"+d.to+direction)), &r))
		if e := r.End; len(e.Streams) != 3 || e.SumReceived.Bytes != 4<<20 || e.SumReceived.Rate <= 0 || e.CC != "newreno" {
			t.Errorf("%q: got %+v", direction, e)
		}
	}
	if out := s.ok("perf -t 0.1" + d.to); !strings.Contains(out, "receiver") || !strings.Contains(out, "cc vegas-x;") {
		t.Errorf("got %q", out)
	}
}

func TestDemo(t *testing.T) {
	s := newSite(t)
	p := s.command("vegasctl", "demo", "-n", "100K", "--out", "report")
	p.Env = append(os.Environ(), "TMPDIR="+s.path("inbox"))
	check(t, p.Start())
	s.finish(p, 0, "")
	for _, name := range []string{"vegas-x", "vegas", "newreno", "cubic", "bbr3"} {
		if !strings.Contains(p.stdout.String(), "\n"+name+" ") {
			t.Errorf("no row for %s in %s", name, &p.stdout)
		}
	}
	if left, err := os.ReadDir(s.path("inbox")); err != nil || len(left) > 0 {
		t.Errorf("it left %v (%v)", left, err)
	}
	if page := s.read("report/report.html"); !strings.Contains(page, "<img") || !strings.Contains(page, "rate 20mbit") {
		t.Errorf("the report lacks its path or a figure: %.2000s", page)
	}
}
