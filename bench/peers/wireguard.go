//go:build linux

package main

import (
	"crypto/ecdh"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun"
)

const (
	wireGuardDevice = "wg0"
	// wireGuardMTU is the most that fits over IPv4. The default of 1,420 leaves room for IPv6.
	wireGuardMTU = 1440
)

// innerTCP is how the kernel's TCP runs inside WireGuard.
type innerTCP struct {
	controller string
	// initialWindow is in segments. Zero leaves the kernel's ten.
	initialWindow int
}

// A wireGuardEnd is one of the two machines.
type wireGuardEnd struct {
	outer netip.AddrPort
	inner netip.Addr
}

// wireGuard is wireguard-go with the kernel's TCP inside it. It turns on
// its TUN and UDP offloads and its socket buffers of 7 MiB by itself.
func wireGuard(inside innerTCP) tunnel {
	near := wireGuardEnd{netip.AddrPortFrom(nearHost, farEnd.Port()), netip.MustParseAddr("10.9.0.1")}
	far := wireGuardEnd{farEnd, destination.Addr()}
	return peerTunnel("wireguard-go-"+inside.controller, destination,
		func() error { return far.serve(near, inside) },
		func() error { return near.serve(far, inside) })
}

// key is no secret: the path leads nowhere else.
func (e wireGuardEnd) key() *ecdh.PrivateKey {
	seed := sha256.Sum256(e.inner.AsSlice())
	key, _ := ecdh.X25519().NewPrivateKey(seed[:]) // any 32 bytes will do
	return key
}

func (e wireGuardEnd) serve(peer wireGuardEnd, inside innerTCP) error {
	collectLessOften()
	packets, err := tun.CreateTUN(wireGuardDevice, wireGuardMTU)
	if err != nil {
		return err
	}
	if packets.BatchSize() == 1 {
		return errors.New("wireguard-go found no TUN offload")
	}
	wg := device.NewDevice(packets, conn.NewDefaultBind(), device.NewLogger(device.LogLevelError, ""))
	config := fmt.Sprintf("private_key=%x\nlisten_port=%d\npublic_key=%x\nendpoint=%v\nallowed_ip=%v/32\n",
		e.key().Bytes(), e.outer.Port(), peer.key().PublicKey().Bytes(), peer.outer, peer.inner)
	err = errors.Join(wg.IpcSet(config), wg.Up(), addAddress(wireGuardDevice, netip.PrefixFrom(e.inner, 32)))
	if err != nil {
		return err
	}
	link, err := netlink.LinkByName(wireGuardDevice)
	if err != nil {
		return err
	}
	return netlink.RouteAdd(&netlink.Route{
		LinkIndex: link.Attrs().Index, Dst: ipNet(netip.PrefixFrom(peer.inner, 32)),
		Congctl: inside.controller, InitCwnd: inside.initialWindow, InitRwnd: inside.initialWindow,
	})
}
