//go:build linux

package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/vegas-tcp/vegas/internal/service/session"
	"github.com/vegas-tcp/vegas/internal/sys/netspace"
)

// vegasdVariable tells the children where vegasd is. Set it to measure another build.
const vegasdVariable = "VEGAS_PEERS_VEGASD"

// startTime bounds the wait for a program to say that it is ready.
const startTime = 20 * time.Second

var (
	// farEnd is where every tunnel's far end listens.
	farEnd = netip.AddrPortFrom(farHost, 7000)
	// destination is a server on the far machine that only a tunnel reaches.
	destination = netip.MustParseAddrPort("10.9.0.5:5201")
	// forwarded is the near port of a tunnel that forwards to destination.
	forwarded = netip.MustParseAddrPort("127.0.0.1:5201")
)

// A program is a command that is ready once it has printed certain words.
type program struct {
	words []string
	ready string
}

// A tunnel is a program at each end of a path.
type tunnel struct {
	name      string
	far, near program
	// entrance is the address at which an application finds destination.
	entrance netip.AddrPort
}

func vegasTunnel(name string, entrance netip.AddrPort, wayIn ...string) tunnel {
	vegasd := func(end string, flags ...string) []string {
		return append([]string{os.Getenv(vegasdVariable), "--key-file", "key", "--control", end + ".sock"}, flags...)
	}
	far := vegasd("far", "--listen", farEnd.String(), "--allow", destination.Addr().String()+"/32")
	near := append(vegasd("near", "--peer", farEnd.String()), wayIn...)
	return tunnel{name: name, far: program{far, "msg=ready"}, near: program{near, "tunnel up"}, entrance: entrance}
}

var (
	vegasTUN     = vegasTunnel("vegas", destination, "--tun", "vegas0", "--route", destination.Addr().String()+"/32")
	vegasForward = vegasTunnel("vegas-forward", forwarded, "--forward", forwarded.String()+"="+destination.String())
)

// peerTunnel runs each end of a peer in a child of its own.
func peerTunnel(name string, entrance netip.AddrPort, far, near func() error) tunnel {
	end := func(server string, serve func() error) program {
		servers[server] = serve
		return program{[]string{"/proc/self/exe", "serve", server}, "ready"}
	}
	return tunnel{name: name, far: end(name+"-far", far), near: end(name+"-near", near), entrance: entrance}
}

func buildVegasd(dir string) error {
	if os.Getenv(vegasdVariable) != "" {
		return nil
	}
	built := filepath.Join(dir, "vegasd")
	return errors.Join(run("go", "build", "-C", "../..", "-o", built, "./cmd/vegasd"), os.Setenv(vegasdVariable, built))
}

// throughTunnels is a work that runs one load through each tunnel.
func throughTunnels(name string, load func(tunnel) (figures, error), tunnels ...tunnel) work {
	w := work{name: name, prepare: buildVegasd}
	for _, t := range tunnels {
		loads[name+"-"+t.name] = func() (figures, error) { return load(t) }
		w.contenders = append(w.contenders, contender{name: t.name, load: name + "-" + t.name})
	}
	return w
}

// openTunnel starts t between this process's namespace and far. It ends with the path.
func (p *path) openTunnel(t tunnel, far *netspace.Space) error {
	err := errors.Join(os.WriteFile("key", []byte(session.NewKey().Encode()), 0o600), setLoopbackController())
	if err != nil {
		return err
	}
	err = far.Do(func() error {
		if err := addAddress("lo", netip.PrefixFrom(destination.Addr(), 32)); err != nil {
			return err
		}
		return errors.Join(setLoopbackController(), p.start(t.far))
	})
	if err != nil {
		return err
	}
	return p.start(t.near)
}

// start runs a program until the path is closed, and waits until it is ready.
func (p *path) start(prog program) error {
	output, input, err := os.Pipe()
	if err != nil {
		return err
	}
	p.undo = append(p.undo, output.Close)
	cmd := exec.Command(prog.words[0], prog.words[1:]...)
	cmd.Stdout = input
	cmd.Stderr = input
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	_, _ = cmd.StdinPipe() // a child of ours ends when its input does. Start reports a failure
	if err := errors.Join(cmd.Start(), input.Close()); err != nil {
		return err
	}
	// The wait adds the program's CPU time to this process's.
	p.undo = append(p.undo, cmd.Wait, cmd.Process.Kill)
	giveUp := time.AfterFunc(startTime, func() { _ = cmd.Process.Kill() })
	defer giveUp.Stop()
	var said strings.Builder
	for lines := bufio.NewScanner(io.TeeReader(output, &said)); lines.Scan(); {
		if strings.Contains(lines.Text(), prog.ready) {
			go func() { _, _ = io.Copy(io.Discard, output) }()
			return nil
		}
	}
	return fmt.Errorf("%s did not start: %s", strings.Join(prog.words, " "), &said)
}

// addAddress gives a device an address, and sets it up.
func addAddress(name string, addr netip.Prefix) error {
	device, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	return errors.Join(netlink.AddrAdd(device, &netlink.Addr{IPNet: ipNet(addr)}), netlink.LinkSetUp(device))
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
