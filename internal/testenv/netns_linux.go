package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/vishvananda/netns"
)

var namespaces atomic.Int64

// Namespace is a network namespace that lasts as long as its test.
type Namespace struct {
	t    testing.TB
	name string
}

// NewNamespace makes an empty namespace with its loopback device up.
func NewNamespace(t testing.TB) *Namespace {
	t.Helper()
	Root(t)
	Tools(t, "ip")
	if _, err := os.Stat("/dev/net/tun"); err != nil {
		Missing(t, "/dev/net/tun")
	}
	ns := &Namespace{t, fmt.Sprintf("vegas-test-%d-%d", os.Getpid(), namespaces.Add(1))}
	if out, err := exec.Command("ip", "netns", "add", ns.name).CombinedOutput(); err != nil {
		Missing(t, fmt.Sprintf("permission to make network namespaces (%s)", out))
	}
	t.Cleanup(func() {
		if out, err := exec.Command("ip", "netns", "del", ns.name).CombinedOutput(); err != nil {
			t.Errorf("removing the namespace: %v: %s", err, out)
		}
	})
	ns.Run("ip", "link", "set", "lo", "up")
	return ns
}

// Command prepares a program to run inside the namespace.
func (ns *Namespace) Command(args ...string) *exec.Cmd {
	return exec.Command("ip", append([]string{"netns", "exec", ns.name}, args...)...)
}

// Run runs a program inside the namespace and returns its output. It must succeed.
func (ns *Namespace) Run(args ...string) string {
	ns.t.Helper()
	out, err := ns.Command(args...).CombinedOutput()
	if err != nil {
		ns.t.Fatalf("%q: %v: %s", args, err, out)
	}
	return string(out)
}

// Join connects two namespaces by a veth pair, named device at both ends, and
// gives each end an address in CIDR form.
func (ns *Namespace) Join(peer *Namespace, device, addr, peerAddr string) {
	ns.t.Helper()
	ns.Run("ip", "link", "add", "name", device, "type", "veth", "peer", "name", device, "netns", peer.name)
	for end, cidr := range map[*Namespace]string{ns: addr, peer: peerAddr} {
		end.Run("ip", "addr", "add", cidr, "dev", device, "nodad")
		end.Run("ip", "link", "set", "dev", device, "up")
	}
}

// Do calls f on a thread inside the namespace. Sockets and devices that f
// opens stay there; goroutines that it starts do not.
func (ns *Namespace) Do(f func()) {
	ns.t.Helper()
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		ns.t.Fatal(err)
	}
	defer home.Close()
	inside, err := netns.GetFromName(ns.name)
	if err != nil {
		ns.t.Fatal(err)
	}
	defer inside.Close()
	if err := netns.Set(inside); err != nil {
		ns.t.Fatal(err)
	}
	defer func() {
		// A thread that cannot return stays locked, and dies with its goroutine.
		if netns.Set(home) == nil {
			runtime.UnlockOSThread()
		}
	}()
	f()
}
