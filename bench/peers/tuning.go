//go:build linux

package main

import (
	"errors"
	"net"
	"net/netip"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// kernelController runs on every kernel socket that carries a load, whatever the
// host's default. BBR, a common default, paces, which costs speed on a local path.
const kernelController = "cubic"

func setController(fd int) error {
	return unix.SetsockoptString(fd, unix.SOL_TCP, unix.TCP_CONGESTION, kernelController)
}

// listenKernel returns a listener whose connections run kernelController.
func listenKernel(addr netip.AddrPort) (net.Listener, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var setErr error
		err := raw.Control(func(fd uintptr) { setErr = setController(int(fd)) })
		return errors.Join(err, setErr)
	}}
	config.SetMultipathTCP(false)
	return config.Listen(background, "tcp4", addr.String())
}

// setLoopbackController gives kernelController to other programs' sockets on this
// namespace's loopback. It goes by route, as a namespace may not choose every default.
func setLoopbackController() error {
	filter := &netlink.Route{Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL}
	routes, err := netlink.RouteListFiltered(netlink.FAMILY_V4, filter, netlink.RT_FILTER_TABLE|netlink.RT_FILTER_TYPE)
	for _, route := range routes {
		route.Congctl = kernelController
		err = errors.Join(err, netlink.RouteReplace(&route))
	}
	return err
}

// collectLessOften is what users of a Go peer that allocates would set. Its heap is so
// small here that, at Go's default of 100, the collector would run all the time.
func collectLessOften() { debug.SetGCPercent(800) }

// onOneThread is serve with GOMAXPROCS=1. Where both ends share two cores, some works are much faster
// so, because goroutines no longer wake other threads. With more cores they may be slower, so both ways run.
func onOneThread(serve func() error) func() error {
	return func() error {
		runtime.GOMAXPROCS(1)
		return serve()
	}
}
