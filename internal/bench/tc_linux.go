package bench

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/vegas-tcp/vegas/internal/emu"
	"github.com/vegas-tcp/vegas/internal/netspace"
	"github.com/vegas-tcp/vegas/internal/scenario"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
	"github.com/vegas-tcp/vegas/tun"
)

// qdiscInterval is how often the kernel's queues are read.
const qdiscInterval = 20 * time.Millisecond

// tcFabric is three namespaces in a row. The middle one routes, with netem on both of its devices.
type tcFabric struct {
	rig    *rig
	edges  [2]*netspace.Space
	router *netspace.Space
	// handle reads the router's qdiscs: outward and back.
	handle *netlink.Handle
	qdiscs [2]qdisc
	// lastPoll is when they were last read.
	lastPoll clock.Instant
}

// edgeAddr is on the wire between edge namespace side and the router: the edge's (1) or the router's (2).
func edgeAddr(side, host int) net.IP { return net.IP{10, 0, byte(side), byte(host)} }

func routerDevice(side int) string { return [...]string{"left", "right"}[side] }

func raise(name string, ip net.IP) error {
	device, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	// The kernel's netem would drop and delay an offloaded burst as one packet.
	return errors.Join(netlink.LinkSetGSOMaxSegs(device, 1), netlink.LinkSetUp(device),
		netlink.AddrAdd(device, &netlink.Addr{IPNet: &net.IPNet{IP: ip, Mask: net.CIDRMask(24, 32)}}))
}

func newTCFabric(r *rig, setup *scenario.Setup) (fabric, error) {
	specs, err := translate(setup)
	if err != nil {
		return nil, err
	}
	t := &tcFabric{rig: r}
	if t.router, err = r.newSpace(); err != nil {
		return nil, fmt.Errorf("%w, or use --mode live", err)
	}
	for side := range t.edges {
		if err := t.addEdge(side); err != nil {
			return nil, err
		}
	}
	for direction, spec := range specs {
		if err := t.addQdisc(direction, spec); err != nil {
			return nil, err
		}
	}
	if err := t.router.Do(func() (err error) { t.handle, err = netlink.NewHandle(syscall.NETLINK_ROUTE); return err }); err != nil {
		return nil, err
	}
	r.opened, t.lastPoll = append(r.opened, t), r.Now()
	var timer clock.Timer
	timer = r.NewTimer(func() {
		t.poll()
		timer.Set(r.Now().Add(qdiscInterval))
	})
	timer.Set(r.Now())
	return t, nil
}

func (t *tcFabric) addEdge(side int) (err error) {
	if t.edges[side], err = t.rig.newSpace(); err != nil {
		return err
	}
	err = t.router.Do(func() error {
		pair := netlink.NewVeth(netlink.NewLinkAttrs())
		pair.Name, pair.PeerName, pair.PeerNamespace = routerDevice(side), "wire", t.edges[side].Fd()
		if err := netlink.LinkAdd(pair); err != nil {
			return fmt.Errorf("making a veth pair: %w: use --mode live", err)
		}
		return raise(routerDevice(side), edgeAddr(side, 2))
	})
	if err != nil {
		return err
	}
	return t.edges[side].Do(func() error {
		if err := raise("wire", edgeAddr(side, 1)); err != nil {
			return err
		}
		return netlink.RouteAdd(&netlink.Route{Gw: edgeAddr(side, 2)})
	})
}

func (t *tcFabric) addQdisc(direction int, spec emu.TC) error {
	return t.router.Do(func() (err error) {
		q, name := &t.qdiscs[direction], routerDevice(1-direction)
		out, err := exec.Command("tc", append([]string{"qdisc", "add", "dev", name, "root", "netem"}, spec.Words...)...).CombinedOutput()
		switch {
		case errors.Is(err, exec.ErrNotFound):
			return errors.New("the tc program is missing: install iproute2, or use --mode live")
		case bytes.Contains(out, []byte("unknown")), bytes.Contains(out, []byte("No such file")):
			return errors.New("this kernel has no netem (sch_netem): use --mode live")
		case err != nil:
			return fmt.Errorf("tc refused %q (%.200s): use --mode live", spec.Words, bytes.TrimSpace(out))
		}
		q.TC = spec
		q.device, err = netlink.LinkByName(name)
		return err
	})
}

func (t *tcFabric) connect(f *flow) (links [2]link.Link, err error) {
	var spaces [2]*netspace.Space
	for end := range spaces {
		side, addr := end, f.addr(end)
		if f.Reverse {
			side = 1 - end
		}
		spaces[end] = t.edges[side]
		single := &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(32, 32)}
		if f.Kernel != "" {
			err = spaces[end].Do(func() error {
				return netlink.AddrAdd(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1, Name: "lo"}}, &netlink.Addr{IPNet: single})
			})
		} else {
			links[end], err = t.rig.openTUN(spaces[end], tun.Config{NoOffload: true, HostAddrs: []netip.Prefix{netip.PrefixFrom(addr.Prev(), 24)}})
		}
		if err == nil {
			err = t.handle.RouteAdd(&netlink.Route{Dst: single, Gw: edgeAddr(side, 1)})
		}
		if err != nil {
			return links, err
		}
	}
	if f.Kernel != "" {
		err = t.rig.startKernel(f, spaces)
	}
	return links, err
}

// qdisc works out a link's figures from the kernel's counters.
type qdisc struct {
	emu.TC
	device                netlink.Link
	bytes, packets, drops uint64
	figures               emu.Stats
	delays                emu.Histogram
	// area is the queue's length over time, in packet-seconds.
	area float64
}

func (t *tcFabric) poll() {
	now := t.rig.Now()
	for i := range t.qdiscs {
		q := &t.qdiscs[i]
		list, _ := t.handle.QdiscList(q.device) // a missed reading shows in the next one
		if len(list) > 0 && list[0].Attrs().Statistics != nil {
			s := list[0].Attrs().Statistics
			q.add(s.Basic, s.Queue, now.Sub(t.lastPoll))
		}
	}
	t.lastPoll = now
}

func (q *qdisc) add(sent *netlink.GnetStatsBasic, held *netlink.GnetStatsQueue, elapsed time.Duration) {
	f := &q.figures
	packets, drops := int64(sent.Packets-uint32(q.packets)), int64(held.Drops-uint32(q.drops))
	ipBytes := int64(sent.Bytes-q.bytes) - packets*int64(q.Overhead)
	q.bytes, q.packets, q.drops = sent.Bytes, uint64(sent.Packets), uint64(held.Drops)
	f.Elapsed, f.In.Packets = f.Elapsed+elapsed, f.In.Packets+packets+drops
	f.Drops[emu.Loss] += drops // the kernel does not say why
	if q.Rate == 0 {
		return
	}
	sendTime := func(bytes int64) time.Duration { return time.Duration(float64(8*bytes) / float64(q.Rate) * 1e9) }
	f.Busy = min(f.Busy+sendTime(ipBytes), f.Elapsed)
	// The backlog includes the delay line. What is beyond that waits in the queue.
	all := sendTime(int64(held.Backlog) - int64(held.Qlen)*int64(q.Overhead))
	wait := max(all-q.Delay, 0)
	for range packets {
		q.delays.Add(wait)
	}
	length := float64(held.Qlen) * float64(wait) / float64(max(all, 1))
	if f.QueueMin = min(f.QueueMin, int(length)); f.Elapsed == elapsed {
		f.QueueMin = int(length)
	}
	q.area, f.QueueMax = q.area+length*elapsed.Seconds(), max(f.QueueMax, int(length))
}

func (t *tcFabric) stats(link int) emu.Stats {
	q := &t.qdiscs[link]
	s := q.figures
	s.QueueDelay, s.QueueMean = q.delays.Summary(), q.area/max(s.Elapsed.Seconds(), 1e-9)
	return s
}

func (t *tcFabric) resetStats() {
	for i := range t.qdiscs {
		q := &t.qdiscs[i]
		q.figures, q.delays, q.area = emu.Stats{}, emu.Histogram{}, 0
	}
}

func (t *tcFabric) judge(*Run, time.Duration) {}

func (t *tcFabric) Close() error {
	t.handle.Close()
	return nil
}
