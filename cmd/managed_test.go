package cmd_test

import (
	"encoding/json"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/cc/cm/managed"
)

func TestPerfOverManagedUDP(t *testing.T) {
	s := newSite(t)
	d := s.fileDaemon()
	s.fileDaemon("--control", "c")
	for flags, controller := range map[string]string{"": "cm", "-R --cc vegas": "cm,control=vegas", "--control c --cc cm,weight=2": "cm"} {
		var r struct {
			End struct {
				Sum      struct{ Packets, Bytes int }
				Received struct{ Bytes int } `json:"sum_received"`
				CC       string              `json:"sender_tcp_congestion"`
			}
		}
		check(t, json.Unmarshal([]byte(s.ok("perf --udp -n 1200000 --json"+d.to+flags)), &r))
		if e := r.End; e.Sum.Packets != 1000 || e.Received.Bytes == 0 || e.Received.Bytes > e.Sum.Bytes || e.CC != controller {
			t.Errorf("%q: got %+v", flags, e)
		}
	}
}

func TestAKilledProgramGivesItsShareBack(t *testing.T) {
	s := newSite(t)
	d := s.fileDaemon("--netem-back", "rate 5mbit delay 10ms queue 20")
	s.fileDaemon("--control", "c")
	manager, err := managed.Dial(t.Context(), s.path("c"))
	check(t, err)
	defer manager.Close()
	p := s.start("perf --udp -t 100 --cc cm,weight=1000 --control c" + d.to)
	flow, err := manager.Open(netip.MustParseAddr("127.0.0.1"), managed.Options{OwnFeedback: true})
	check(t, err)
	await := func(reached func(rate float64, rtt time.Duration) bool) {
		for start := time.Now(); ; time.Sleep(5 * time.Millisecond) {
			e, err := flow.Query()
			if check(t, err); reached(float64(e.Rate), e.RTT) {
				return
			} else if time.Since(start) > patience/2 {
				t.Fatalf("the estimate is %+v", e)
			}
		}
	}
	// This flow sends nothing, so what it knows comes from the other process.
	await(func(rate float64, rtt time.Duration) bool { return rtt >= 10*time.Millisecond && rate < 1000 })
	check(t, p.Process.Kill())
	_ = p.Wait()
	await(func(rate float64, _ time.Duration) bool { return rate > 1400 })
}

func TestANearEndSharesItsManagerForAPeerWithAName(t *testing.T) {
	s := newSite(t)
	d := s.fileDaemon("--allow", "127.0.0.1")
	named := strings.Replace(d.address, "127.0.0.1", "localhost", 1)
	near := s.watch(s.command("vegasd", "--key-file", "key", "--control", "c", "--socks", "0", "--peer", named).Cmd)
	s.awaitLog(near, "tunnel up")
	s.contains(s.ok("perf --udp -n 120000 --control c --key-file key "+named), "receiver")

	manager, err := managed.Dial(t.Context(), s.path("c"))
	check(t, err)
	defer manager.Close()
	_, err = manager.Open(netip.MustParseAddr("127.0.0.2"), managed.Options{})
	if want := "only its peer, 127.0.0.1"; err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("for another host: got %v, want %q", err, want)
	}
}
