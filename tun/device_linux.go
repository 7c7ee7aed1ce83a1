package tun

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/songgao/water"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	clonePath = "/dev/net/tun"
	// queueLen lets the kernel's sender run ahead of us for a few milliseconds without loss.
	queueLen = 4096
)

// offloads is a variable so that a test can have the kernel refuse it.
var offloads = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6 | unix.TUN_F_TSO_ECN

func (d *Device) create(c Config) error {
	// Water would attach to a persistent device of that name, and take it over.
	if _, err := netlink.LinkByName(c.Name); c.Name != "" && err == nil && d.role != further {
		return fmt.Errorf("the name %s is in use: choose another", c.Name)
	}
	var file *os.File
	var err error
	if !c.NoOffload {
		file, d.name, err = openOffloaded(c.Name, d.role)
		if d.offload = err == nil; errors.Is(err, os.ErrPermission) || errors.Is(err, os.ErrNotExist) {
			return err
		} else if err != nil {
			d.log.Warn("the kernel refused TUN offload, so the device is a plain one", "error", err)
		}
	}
	if file == nil {
		if file, d.name, err = openPlain(c.Name, d.role); err != nil {
			return err
		}
	}
	return d.useFile(file)
}

func openPlain(name string, role queueRole) (*os.File, string, error) {
	device, err := water.New(water.Config{DeviceType: water.TUN, PlatformSpecificParams: water.PlatformSpecificParams{Name: name, MultiQueue: role != only}})
	if err != nil {
		return nil, "", err
	}
	return device.ReadWriteCloser.(*os.File), device.Name(), nil
}

// openOffloaded does by hand what water cannot: it asks for virtio headers.
func openOffloaded(name string, role queueRole) (*os.File, string, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, "", err
	}
	fd, err := unix.Open(clonePath, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, "", &os.PathError{Op: "open", Path: clonePath, Err: err}
	}
	flags := [...]uint16{only: unix.IFF_TUN_EXCL, first: unix.IFF_TUN_EXCL | unix.IFF_MULTI_QUEUE, further: unix.IFF_MULTI_QUEUE}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR | flags[role])
	if err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err == nil {
		err = unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, offloads)
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, "", err
	}
	// Only now may the poller see it: before TUNSETIFF it polls as an error for good.
	return os.NewFile(uintptr(fd), clonePath), request.Name(), nil
}

func (d *Device) configure(addrs []netip.Prefix) error {
	device, err := netlink.LinkByName(d.name)
	if err != nil {
		return err
	}
	if err := netlink.LinkSetMTU(device, d.mtu); err != nil {
		return fmt.Errorf("setting the MTU to %d: %w", d.mtu, err)
	}
	if err := netlink.LinkSetTxQLen(device, queueLen); err != nil {
		return fmt.Errorf("setting the queue's length: %w", err)
	}
	for _, p := range addrs {
		addr := &netlink.Addr{IPNet: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}, Flags: unix.IFA_F_NODAD}
		switch err := netlink.AddrAdd(device, addr); {
		case errors.Is(err, unix.EACCES) && p.Addr().Is6(): // a missing privilege would be EPERM
			return fmt.Errorf("IPv6 is off, so %v cannot be added: set net.ipv6.conf.default.disable_ipv6=0", p)
		case errors.Is(err, unix.EEXIST):
			return fmt.Errorf("the address %v is given twice: give it once", p)
		case err != nil:
			return fmt.Errorf("adding the address %v: %w", p, err)
		}
	}
	if err := netlink.LinkSetUp(device); err != nil {
		return err
	}
	awaitLocal(addrs)
	return nil
}

// awaitLocal waits until the kernel takes packets for its new addresses. Even
// without duplicate detection, it adds an IPv6 address's local route in the
// background, and until then a first SYN would be lost.
func awaitLocal(addrs []netip.Prefix) {
	limit := time.Now().Add(time.Second)
	for _, p := range addrs {
		for p.Addr().Is6() && time.Now().Before(limit) {
			if routes, err := netlink.RouteGet(p.Addr().AsSlice()); err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL {
				break
			}
			time.Sleep(time.Millisecond)
		}
	}
}
