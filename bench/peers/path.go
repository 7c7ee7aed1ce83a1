//go:build linux

package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/vegas-tcp/vegas/internal/sys/netspace"
	"github.com/vegas-tcp/vegas/netem"
	"github.com/vegas-tcp/vegas/stack/link"
	"github.com/vegas-tcp/vegas/tun"
)

var (
	nearHost = netip.MustParseAddr("198.18.0.1")
	farHost  = netip.MustParseAddr("198.18.0.2")
)

// A path leads from this process's namespace to another, and holds the programs at its ends.
type path struct {
	// emulator is nil on a veth pair.
	emulator *netem.Link
	undo     []func() error
}

func (p *path) close() {
	for _, undo := range slices.Backward(p.undo) {
		_ = undo() // the namespaces end with this process anyway
	}
}

// bytes is what has crossed the emulator, both ways.
func (p *path) bytes() float64 {
	out, back := p.emulator.Stats()
	return float64(out.Bytes + back.Bytes)
}

func (p *path) connectByVeth() (*netspace.Space, error) {
	far, err := netspace.New()
	if err != nil {
		return nil, err
	}
	p.undo = append(p.undo, far.Close)
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name = "near"
	veth.MTU = deviceMTU
	veth.PeerName = "far"
	veth.PeerNamespace = far.Fd()
	if err := netlink.LinkAdd(veth); err != nil {
		return nil, fmt.Errorf("making a veth pair: %w", err)
	}
	err = far.Do(func() error { return addAddress("far", netip.PrefixFrom(farHost, 30)) })
	return far, errors.Join(err, addAddress("near", netip.PrefixFrom(nearHost, 30)))
}

func (p *path) connectByEmulator(eachWay string) (*netspace.Space, error) {
	far, err := netspace.New()
	if err != nil {
		return nil, err
	}
	p.undo = append(p.undo, far.Close)
	var farDevice *tun.Device
	err = far.Do(func() (err error) {
		farDevice, err = openTunedDevice(farHost, nearHost)
		return err
	})
	if err != nil {
		return nil, err
	}
	p.undo = append(p.undo, farDevice.Close)
	nearDevice, err := openTunedDevice(nearHost, farHost)
	if err != nil {
		return nil, err
	}
	p.emulator, err = netem.Wrap(farDevice, netem.Config{Out: eachWay, Back: eachWay, Seed: rand.Uint64()})
	if err != nil {
		return nil, errors.Join(err, nearDevice.Close())
	}
	p.undo = append(p.undo, nearDevice.Close)
	p.emulator.Start(forwardTo{nearDevice})
	nearDevice.Start(forwardTo{p.emulator})
	return far, nil
}

// openTunedDevice also sets up the namespace's TCP as one would for a long path: BBR, and large buffers.
func openTunedDevice(own, peer netip.Addr) (*tun.Device, error) {
	device, err := tun.Open(tun.Config{HostAddrs: []netip.Prefix{netip.PrefixFrom(own, 30)}})
	if err != nil {
		return nil, err
	}
	for name, value := range map[string]string{
		"tcp_rmem": "4096 1048576 67108864", "tcp_wmem": "4096 1048576 67108864", "tcp_slow_start_after_idle": "0",
	} {
		err = errors.Join(err, os.WriteFile("/proc/sys/net/ipv4/"+name, []byte(value), 0))
	}
	toPeer := &net.IPNet{IP: peer.AsSlice(), Mask: net.CIDRMask(32, 32)}
	err = errors.Join(err, netlink.RouteAdd(&netlink.Route{Dst: toPeer, Gw: peer.AsSlice(), Congctl: "bbr"}))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("setting up BBR: %w", err), device.Close())
	}
	return device, nil
}

type forwardTo struct{ link link.Link }

func (f forwardTo) Deliver(batch []link.Packet) { f.link.Send(batch) }

// Fail leaves the measured program to find that its network has gone.
func (forwardTo) Fail(error) {}
