package tun

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/vegas-tcp/vegas/internal/testenv"
)

// holdEnv makes the test binary hold a device until it is killed or its input ends.
const holdEnv = "VEGAS_TEST_HOLD_TUN"

func TestMain(m *testing.M) {
	if mode := os.Getenv(holdEnv); mode != "" {
		d, err := Open(Config{Name: "vegas0", HostAddrs: []netip.Prefix{kernel}, NoOffload: mode == "plain"})
		if fmt.Println(err); err == nil {
			_, _ = io.Copy(io.Discard, os.Stdin)
			_ = d.Close()
		}
		return
	}
	goleak.VerifyTestMain(m)
}

func TestAKilledProcessLeavesNothing(t *testing.T) {
	for _, mode := range []string{"plain", "offload"} {
		ns := testenv.NewNamespace(t)
		child := ns.Command("env", holdEnv+"="+mode, os.Args[0])
		_, _ = child.StdinPipe()
		out, _ := child.StdoutPipe()
		if err := child.Start(); err != nil {
			t.Fatal(err)
		}
		said, _ := bufio.NewReader(out).ReadString('\n')
		before := ns.Run("ip", "route")
		_ = child.Process.Kill()
		_ = child.Wait()
		if after := ns.Run("ip", "addr"); !strings.Contains(before, "vegas0") || strings.Contains(after, "vegas0") {
			t.Errorf("%s: Open said %s before: %s after: %s", mode, said, before, after)
		}
	}
}

func TestAFailedOpenNamesTheRemedyAndLeavesNothing(t *testing.T) {
	ns := testenv.NewNamespace(t)
	ns.Run("sh", "-c", "echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6")
	ns.Run("ip", "tuntap", "add", "theirs", "mode", "tun")
	before := ns.Run("ip", "addr")
	for want, c := range map[string]Config{
		"up to 15":     {Name: "a/b"},
		"from 576":     {MTU: 100},
		"IPv6 needs":   {MTU: 1000, HostAddrs: []netip.Prefix{kernel6}},
		"such as":      {HostAddrs: []netip.Prefix{{}}},
		"twice":        {HostAddrs: []netip.Prefix{kernel, kernel}},
		"disable_ipv6": {HostAddrs: []netip.Prefix{kernel6}},
		"in use":       {Name: "theirs"},
	} {
		for _, c.NoOffload = range []bool{false, true} {
			ns.Do(func() {
				if _, err := Open(c); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
					t.Errorf("%+v: %v", c, err)
				}
			})
		}
	}
	if after := ns.Run("ip", "addr"); after != before {
		t.Errorf("left behind: %s", after)
	}
}

func TestAMissingPrivilegeIsNamed(t *testing.T) {
	testenv.NewNamespace(t).Do(func() {
		// Capabilities belong to the thread, which Do has locked.
		header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
		var held [2]unix.CapUserData
		if err := unix.Capget(&header, &held[0]); err != nil {
			t.Fatal(err)
		}
		fewer := held
		fewer[0].Effective &^= 1 << unix.CAP_NET_ADMIN
		if err := unix.Capset(&header, &fewer[0]); err != nil {
			t.Fatal(err)
		}
		for _, plain := range []bool{false, true} {
			if _, err := Open(Config{NoOffload: plain}); err == nil || !strings.Contains(err.Error(), "CAP_NET_ADMIN") {
				t.Errorf("plain %v: %v", plain, err)
			}
		}
		if err := unix.Capset(&header, &held[0]); err != nil {
			t.Fatal(err)
		}
	})
}

func TestRefusedOffloadGivesAPlainDevice(t *testing.T) {
	defer func(old int) { offloads = old }(offloads)
	offloads |= 1 << 30
	var log strings.Builder
	d, in := openIn(t, testenv.NewNamespace(t), Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	if d.Offload() || strings.Count(log.String(), "refused") != 1 {
		t.Errorf("offload: %v; log: %s", d.Offload(), &log)
	}
	d.Send(testenv.Burst(ours, kernel.Addr(), 1, 100))
	expectReset(t, in)
}

func TestAnIPv6AddressIsLocalWhenOpenReturns(t *testing.T) {
	testenv.NewNamespace(t).Do(func() {
		for range 20 {
			d, err := Open(Config{HostAddrs: []netip.Prefix{kernel6}})
			if err != nil {
				t.Fatal(err)
			}
			if routes, err := netlink.RouteGet(kernel6.Addr().AsSlice()); err != nil || routes[0].Type != unix.RTN_LOCAL {
				t.Errorf("its route is %v, %v", routes, err)
			}
			_ = d.Close()
		}
	})
}
