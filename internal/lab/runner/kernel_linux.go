package runner

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/sys/netspace"
	"github.com/vegas-tcp/vegas/stack/link"
	"github.com/vegas-tcp/vegas/tun"
)

func (r *rig) newSpace() (*netspace.Space, error) {
	space, err := netspace.New()
	if err != nil {
		return nil, err
	}
	r.opened = append(r.opened, space)
	return space, space.Do(func() error {
		// The same ceiling as our own windows have. Old kernels keep the host's.
		// The receive buffer starts there: Linux does not grow it while each window
		// arrives whole before the reader runs, which held flows on fast paths at 80 KB.
		const ceiling = tcp.MaxWindow
		for name, start := range map[string]int{"tcp_rmem": ceiling, "tcp_wmem": 128 << 10} {
			_ = os.WriteFile("/proc/sys/net/ipv4/"+name, fmt.Append(nil, 4096, start, ceiling), 0)
		}
		return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0)
	})
}

func (r *rig) openTUN(space *netspace.Space, c tun.Config) (l link.Link, err error) {
	err = space.Do(func() error {
		device, err := tun.Open(c)
		if err == nil {
			l = r.keep(device)
		}
		return err
	})
	return l, err
}

func (l *liveFabric) connectKernel(f *flow, ports [2]link.Link) (err error) {
	var spaces [2]*netspace.Space
	for end, port := range ports {
		if spaces[end], err = l.rig.newSpace(); err != nil {
			return err
		}
		device, err := l.rig.openTUN(spaces[end], tun.Config{HostAddrs: []netip.Prefix{netip.PrefixFrom(f.addr(end), 8)}})
		if err != nil {
			return err
		}
		splice(port, device, link.Route{})
	}
	return l.rig.startKernel(f, spaces)
}

// kernelBulk is a bulk flow of the kernel's own TCP.
type kernelBulk struct {
	*flow
	rig    *rig
	space  *netspace.Space
	ctx    context.Context
	cancel context.CancelFunc
	conn   *net.TCPConn
	// rtts adds up the smoothed RTT at each sample.
	rtts    time.Duration
	samples int
}

func (r *rig) startKernel(f *flow, spaces [2]*netspace.Space) error {
	k := &kernelBulk{flow: f, rig: r, space: spaces[0]}
	k.ctx, k.cancel = context.WithCancel(context.Background())
	f.workload, r.opened = k, append(r.opened, k)
	return spaces[1].Do(func() error {
		// Setting it here too shows at once whether this kernel has it.
		config := net.ListenConfig{Control: k.choose}
		config.SetMultipathTCP(false)
		listener, err := config.Listen(k.ctx, "tcp4", netip.AddrPortFrom(f.addr(1), servicePort).String())
		if errors.Is(err, unix.ENOENT) {
			have, _ := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control")
			return fmt.Errorf("this kernel has no controller %q, only %s: try 'modprobe tcp_%[1]s'", f.Kernel, strings.TrimSpace(string(have)))
		}
		if err == nil {
			context.AfterFunc(k.ctx, func() { _ = listener.Close() })
			go k.receive(listener)
		}
		return err
	})
}

func (k *kernelBulk) choose(_, _ string, raw syscall.RawConn) (err error) {
	closed := raw.Control(func(fd uintptr) { err = unix.SetsockoptString(int(fd), unix.SOL_TCP, unix.TCP_CONGESTION, k.Kernel) })
	return errors.Join(closed, err)
}

// own makes c end with the flow, by a reset, so that no lingering socket holds its namespace.
func (k *kernelBulk) own(c net.Conn) {
	_ = c.(*net.TCPConn).SetLinger(0) // it was just opened
	context.AfterFunc(k.ctx, func() { _ = c.Close() })
}

func (k *kernelBulk) receive(listener net.Listener) {
	c, err := listener.Accept()
	if err != nil {
		return
	}
	k.own(c)
	for buf := make([]byte, 256<<10); err == nil; {
		var n int
		n, err = c.Read(buf)
		k.rig.do(func() {
			if k.delivered += int64(n); k.Sized() && k.delivered == k.Bytes {
				k.end()
			}
		})
	}
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { return len(p), nil } // the buffer is never written to

func (k *kernelBulk) start() {
	go func() {
		var c net.Conn
		err := k.space.Do(func() (err error) {
			dialer := net.Dialer{Control: k.choose, LocalAddr: &net.TCPAddr{IP: k.addr(0).AsSlice()}}
			c, err = dialer.DialContext(k.ctx, "tcp4", netip.AddrPortFrom(k.addr(1), servicePort).String())
			return err
		})
		if err == nil {
			k.own(c)
			k.rig.do(func() { k.conn = c.(*net.TCPConn) })
			size := k.Bytes
			if size == 0 {
				size = math.MaxInt64
			}
			_, err = io.CopyN(c, zeros{}, size)
		}
		if err != nil && k.ctx.Err() == nil {
			k.rig.do(func() { k.broke(err) })
		}
	}()
}

// info also returns the controller that really runs.
func (k *kernelBulk) info() (info *unix.TCPInfo, controller string) {
	if k.conn == nil {
		return nil, ""
	}
	if raw, err := k.conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { // a closed socket has no figures
			info, _ = unix.GetsockoptTCPInfo(int(fd), unix.SOL_TCP, unix.TCP_INFO)
			controller, _ = unix.GetsockoptString(int(fd), unix.SOL_TCP, unix.TCP_CONGESTION)
		})
	}
	return info, controller
}

func (k *kernelBulk) sender() (s tcp.Stats, ok bool) {
	info, _ := k.info()
	if info == nil {
		return s, false
	}
	s.Window, s.RTT = int(info.Snd_cwnd*info.Snd_mss), time.Duration(info.Rtt)*time.Microsecond
	k.rtts, k.samples = k.rtts+s.RTT, k.samples+1
	return s, true
}

func (k *kernelBulk) stop(r *Flow) {
	r.CC = "kernel:" + k.Kernel
	if info, controller := k.info(); info != nil {
		k.sender()
		r.CC, r.RTT = "kernel:"+controller, milliseconds(k.rtts)/float64(k.samples)
		r.RetransmittedBytes, r.RetransmittedSegments, r.Timeouts = float64(info.Bytes_retrans), float64(info.Total_retrans), float64(info.Total_rto)
	}
	k.cancel()
}

func (k *kernelBulk) Close() error {
	k.cancel()
	return nil
}
