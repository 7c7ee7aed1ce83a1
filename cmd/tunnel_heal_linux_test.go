package cmd_test

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestTunnelOutlivesItsUplink(t *testing.T) {
	for name, peer := range map[string]string{"IPv4": farAddress, "IPv6": "[fd02::2]:7000"} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.startFar("")
			near := w.startTunnel(peer)
			open := w.mustDial(w.near, hidden4+":7")

			w.sh(w.near, "ip link set e0 down")
			w.awaitState("down", "this machine has no route")
			w.expectRefusalAtOnce()
			w.contains(w.metrics(), "vegas_tunnel_up 0", "vegas_tunnel_outages_total 1")
			w.contains(w.ok("status --control near.sock"), "tunnel down for", "no route")
			w.plugIn()
			w.awaitState("up", "")
			w.echo(open)
			w.contains(w.metrics(), "vegas_tunnel_up 1")
			if log := near.log(); strings.Contains(log, "check that vegasd runs") {
				t.Errorf("got a log that blames the far end, want the true cause:\n%s", log)
			}
			w.expectTunnelWorks()
		})
	}
}

// A released far end cannot move connections, so only new ones are expected to work.
func TestAReleasedFarEndServesANewAddress(t *testing.T) {
	w := newWorld(t)
	w.vegasdFrom(w.released().programs, w.far, farFlags)
	w.startTunnel(farAddress)
	w.sh(w.near, "ip addr del 10.1.0.2/24 dev e0")
	w.awaitState("down", "this machine has no route")
	w.sh(w.near, "ip addr add 10.1.0.3/24 dev e0; ip route add default via 10.1.0.1")
	w.awaitState("up", "")
	w.expectTunnelWorks()
}

func TestTunnelNamesTheCauseOfASilence(t *testing.T) {
	const localFirewall = "nft 'add table inet t; add chain inet t c { type filter hook output priority 0; }; add rule inet t c udp dport 7000 drop'"
	for name, c := range map[string]struct {
		atNAT              bool
		fault, cure, cause string
	}{
		"UDP is blocked":      {true, "nft add rule inet home firewall udp dport 7000 drop", "nft flush chain inet home firewall", "no answer from " + farAddress},
		"the cable is pulled": {true, "ip link set e0 down", "ip link set e0 up", "e0 has no carrier"},
		"a local firewall":    {false, localFirewall, "nft delete table inet t", "check its firewall"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.startFar("")
			near := w.startTunnel(farAddress)
			open := w.mustDial(w.near, hidden4+":7")
			place := w.near
			if c.atNAT {
				place = w.nat
			}
			w.sh(place, c.fault)
			w.awaitState("down", c.cause)
			w.awaitText(near, c.cause)
			w.expectRefusalAtOnce()
			w.sh(place, c.cure)
			w.awaitState("up", "")
			w.expectTunnelWorks()
			w.echo(open)
		})
	}
}

func TestNearEndStartsBeforeTheNetworkAndTheName(t *testing.T) {
	w := newWorld(t)
	w.startFar("")
	w.sh(w.near, "ip link set e0 down")
	w.startNear("--peer far.test:7000" + defaultRoutes)
	w.awaitState("down", "network is unreachable")
	w.expectRefusalAtOnce()
	w.plugIn()
	w.awaitState("down", "cannot look up far.test (no such host)")
	w.dns.set("far.test", "10.2.0.2")
	w.awaitState("up", "")
	w.expectTunnelWorks()
}

func TestNearEndTriesEveryAddress(t *testing.T) {
	for name, c := range map[string]struct {
		addresses     []string
		prepare, want string
	}{
		"the first ones are dead": {[]string{"fd02::99", "10.2.0.99", "10.2.0.2"}, "true", farAddress},
		"this host has only IPv6": {[]string{"10.2.0.2", "fd02::2"}, "ip route del default; ip route add " + resolverAddress + " via 10.1.0.1", "[fd02::2]:7000"},
		"this host has only IPv4": {[]string{"10.2.0.2", "fd02::2"}, "ip -6 route del default", farAddress},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.startFar("")
			w.dns.set("far.test", c.addresses...)
			w.sh(w.near, c.prepare)
			w.startTunnel("far.test:7000")
			if got := w.status().Serving["peer"]; got != c.want {
				t.Errorf("got the peer %s, want %s", got, c.want)
			}
			w.expectTunnelWorks()
			w.poll(func() error {
				if rules := w.routing(); strings.Count(rules, "dport 7000") != 1 {
					return fmt.Errorf("got these rules, want one for the peer:\n%s", rules)
				}
				return nil
			})
		})
	}
}

// The name is looked up while the default route, and so the resolver, is in the dead tunnel.
func TestNearEndFollowsItsPeersName(t *testing.T) {
	for _, resolver := range []string{"remote", "local"} {
		t.Run(resolver+" resolver", func(t *testing.T) {
			w := newWorld(t)
			if resolver == "local" {
				w.startStubResolver()
			}
			w.startFar("--allow-udp")
			w.dns.set("far.test", "10.2.0.2")
			w.startTunnel("far.test:7000")
			open := w.mustDial(w.near, hidden4+":7")
			w.sh(w.far, "ip addr del 10.2.0.2/24 dev e1; ip addr add 10.2.0.3/24 dev e1")
			w.dns.set("far.test", "10.2.0.3")
			w.poll(func() error {
				if s := w.status(); s.Serving["peer"] != "10.2.0.3:7000" || s.Tunnel.State != "up" {
					return fmt.Errorf("got %s at %s, want up at the new address", s.Tunnel.State, s.Serving["peer"])
				}
				return nil
			})
			w.expectTunnelWorks()
			w.echo(open)
		})
	}
}

// startStubResolver passes questions on from the near machine's loopback, as systemd-resolved does.
func (w *world) startStubResolver() {
	w.write("resolv.conf", []byte("nameserver 127.0.0.53\n"))
	w.answerUDP(w.near, "127.0.0.53:53", func(_ net.Addr, question []byte) []byte {
		var upstream net.Conn
		var err error
		w.near.Do(func() { upstream, err = net.Dial("udp", resolverAddress+":53") })
		if err != nil {
			return nil
		}
		defer upstream.Close()
		_ = upstream.SetDeadline(time.Now().Add(soon))
		_, _ = upstream.Write(question)
		answer := make([]byte, 1500)
		n, _ := upstream.Read(answer)
		return answer[:n]
	})
}

func TestNothingLeavesInTheClearWhileTheDeviceIsDown(t *testing.T) {
	w := newWorld(t)
	w.startFar("")
	near := w.startTunnel(farAddress)
	open := []net.Conn{w.mustDial(w.near, hidden4+":7"), w.mustDial(w.near, "["+hidden6+"]:7")}

	// A stopped daemon stands for the moment before it has noticed.
	check(t, near.Process.Signal(syscall.SIGSTOP))
	w.sh(w.near, "ip link set vegas0 down")
	for _, host := range []string{hidden4, hidden6} {
		if _, err := w.dial(w.near, net.JoinHostPort(host, "7"), 100*time.Millisecond); err == nil {
			t.Errorf("got a connection to %s, want none", host)
		}
	}
	check(t, near.Process.Signal(syscall.SIGCONT))
	w.awaitText(near, "vegas0 is down")
	if s := w.status(); s.Serving["route"] != "" || !strings.Contains(s.Tunnel.RouteError, "vegas0 is down") {
		t.Errorf("got the routes %q with the error %q, want none, and why", s.Serving["route"], s.Tunnel.RouteError)
	}
	w.contains(w.metrics(), "vegas_tunnel_routes_up 0")

	w.sh(w.near, "ip link set vegas0 up")
	w.awaitText(near, "routes restored")
	w.contains(w.ok("status --control near.sock"), "0.0.0.0/0")
	for _, c := range open {
		w.echo(c)
	}
	w.expectTunnelWorks()
}

func TestNearEndRestoresWhatOthersRemove(t *testing.T) {
	w := newWorld(t)
	w.startFar("")
	w.startTunnel(farAddress)
	count := func() int { return strings.Count(w.routing(), "\n") }
	want := count()
	for _, damage := range []string{
		"ip route flush table all dev vegas0 proto boot; ip -6 route flush table all dev vegas0 proto boot",
		"ip addr flush dev vegas0 scope global",
		"for p in $(ip rule | grep -o '^32[4-6][0-9]*'); do ip rule del pref $p; done",
	} {
		w.sh(w.near, damage)
		w.poll(func() error {
			if got := count(); got != want {
				return fmt.Errorf("%q: got %d rules and routes, want %d", damage, got, want)
			}
			return nil
		})
		w.expectTunnelWorks()
	}
}

func TestAKilledNearEndLeavesTheNetworkWorking(t *testing.T) {
	w := newWorld(t)
	w.startFar("")
	before := w.routing()
	killed := w.startTunnel(farAddress)
	check(t, killed.Process.Kill())
	_ = killed.Wait()
	w.echo(w.mustDial(w.near, "10.2.0.2:7"))
	w.echo(w.mustDial(w.near, "[fd02::2]:7"))

	near := w.startTunnel(farAddress)
	check(t, errors.Join(near.Process.Signal(syscall.SIGTERM), near.Wait()))
	if log := near.log(); strings.Contains(log, "not in force") {
		t.Errorf("got the log\n%s\nwant no warning at a clean stop", log)
	}
	if after := w.routing(); after != before {
		t.Errorf("got the routing\n%s\nwant it as at the start:\n%s", after, before)
	}
}
