package cmd_test

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/vegas-tcp/vegas/internal/testenv"
)

func TestOurTCPAndTheKernelsShareABottleneck(t *testing.T) {
	for _, mode := range []string{"live", "tc"} {
		t.Run(mode, func(t *testing.T) {
			ns := testenv.NewNamespace(t)
			out, err := ns.Command(filepath.Join(bin, "vegasctl"), "bench", "--mode", mode, "--json", "--netem", "rate 10mbit delay 5ms queue 20",
				"--flow", "cc=cubic,bytes=300000", "--flow", "cc=kernel:reno,bytes=300000").CombinedOutput()
			if strings.Contains(string(out), "this kernel has no netem (sch_netem): use --mode live") {
				t.Skip("this kernel has no netem")
			}
			var r benchResult
			if err != nil || json.Unmarshal(out, &r) != nil || r.Flows[0].Bytes != 300000 || r.Flows[1].Bytes != 300000 || r.Flows[1].CC != "kernel:reno" {
				t.Errorf("%v: %s", err, out)
			}
			if links := ns.Run("ip", "-o", "link"); strings.Count(links, "\n") != 1 {
				t.Errorf("devices are left: %s", links)
			}
		})
	}
}

func TestLinkDelaysAnyProgram(t *testing.T) {
	ns := testenv.NewNamespace(t)
	testenv.Tools(t, "ping")
	cmd := ns.Command(filepath.Join(bin, "vegasctl"), "link", "--netem", "delay 30ms", "--netem-back", "delay 20ms", "--",
		"sh", "-c", "ping -c 1 $VEGAS_LINK_HOST && exit 7")
	out, _ := cmd.CombinedOutput()
	match := regexp.MustCompile(`time=(\d+)`).FindSubmatch(out)
	if match == nil || cmd.ProcessState.ExitCode() != 7 {
		t.Fatalf("%v: %s", cmd.ProcessState, out)
	}
	if rtt, _ := strconv.Atoi(string(match[1])); rtt < 50 {
		t.Errorf("a round trip took %d ms", rtt)
	}
	if links := ns.Run("ip", "-o", "link"); strings.Count(links, "\n") != 1 {
		t.Errorf("devices are left: %s", links)
	}
}
