package bench

import (
	"net/netip"
	"slices"

	"github.com/vegas-tcp/vegas/internal/emu"
	"github.com/vegas-tcp/vegas/internal/scenario"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// hostLink is what every host takes its link to be.
var hostLink = link.Info{MTU: 1500, SafeMTU: 1280}

// network carries packets over a scenario's links. A packet's Route names its
// path, since a corrupted packet's addresses cannot.
type network struct {
	clock clock.Clock
	seed  uint64
	// links holds each of the scenario's links, outward and back.
	links [][2]*hop
	hops  []*hop
	paths int
}

// hop is one direction of a link.
type hop struct {
	clock clock.Clock
	pipe  *emu.Pipe
	timer clock.Timer
	armed clock.Instant
	// next says where each path goes from here, counting from path number first.
	next  []forwarder
	first int
}

type forwarder interface {
	// forward takes one path's packets, each with Arrived set.
	forward(batch []link.Packet)
}

func newNetwork(c clock.Clock, links []scenario.Link, seed uint64) *network {
	n := &network{clock: c, seed: seed}
	for _, l := range links {
		n.links = append(n.links, [2]*hop{n.newHop(l.Out), n.newHop(l.Back)})
	}
	return n
}

func (n *network) newHop(spec emu.Spec) *hop {
	h := &hop{clock: n.clock, armed: clock.Never}
	h.pipe = emu.NewPipe(spec, mix(n.seed, forLinks, len(n.hops)), n.clock.Now())
	h.timer = n.clock.NewTimer(h.release)
	n.hops = append(n.hops, h)
	return h
}

// connect lays a flow's two paths, and returns the links of its hosts.
func (n *network) connect(f *scenario.Flow) (sender, receiver *port) {
	var out, back []*hop
	private := func(path *[]*hop, spec emu.Spec) {
		if !spec.IsZero() {
			*path = append(*path, n.newHop(spec))
		}
	}
	private(&out, f.Access.Out)
	private(&back, f.Access.Back)
	private(&out, emu.Delay(f.Delay/2))
	private(&back, emu.Delay(f.Delay-f.Delay/2))
	for i := range f.Path {
		if f.Reverse {
			l := n.links[f.Path[len(f.Path)-1-i]]
			out, back = append(out, l[1]), append(back, l[0])
		} else {
			l := n.links[f.Path[i]]
			out, back = append(out, l[0]), append(back, l[1])
		}
	}
	slices.Reverse(back)
	sender, receiver = new(port), new(port)
	n.lay(sender, out, receiver)
	n.lay(receiver, back, sender)
	return sender, receiver
}

func (n *network) lay(from *port, hops []*hop, to forwarder) {
	from.first, from.tag = hops[0], link.Route{Remote: netip.AddrPortFrom(netip.Addr{}, uint16(n.paths))}
	for _, h := range slices.Backward(hops) {
		if h.next == nil {
			h.first = n.paths
		}
		h.next = append(h.next, make([]forwarder, n.paths-h.first+1-len(h.next))...)
		h.next[n.paths-h.first], to = to, h
	}
	n.paths++
}

func (n *network) close() {
	for _, h := range n.hops {
		h.timer.Close()
	}
}

func (h *hop) forward(batch []link.Packet) {
	for i := range batch {
		h.pipe.Enqueue(batch[i].Arrived, &batch[i])
	}
	h.arm()
}

func (h *hop) arm() {
	if next := h.pipe.Next(); next < h.armed {
		h.armed = next
		h.timer.Set(next)
	}
}

func (h *hop) release() {
	h.armed = clock.Never
	for batch := h.pipe.Dequeue(h.clock.Now()); len(batch) > 0; {
		run, path := 1, batch[0].Route.Remote.Port()
		for run < len(batch) && batch[run].Route.Remote.Port() == path {
			run++
		}
		h.next[int(path)-h.first].forward(batch[:run])
		batch = batch[run:]
	}
	h.arm()
}

// port is a host's link to the network.
type port struct {
	first    *hop
	tag      link.Route
	receiver link.Receiver
}

func (p *port) Info() link.Info       { return hostLink }
func (p *port) Start(r link.Receiver) { p.receiver = r }
func (p *port) Close() error          { return nil }

func (p *port) Send(batch []link.Packet) {
	now := p.first.clock.Now()
	for _, packet := range batch {
		packet.Route = p.tag
		p.first.pipe.Enqueue(now, &packet)
	}
	p.first.arm()
}

func (p *port) forward(batch []link.Packet) {
	for i := range batch {
		batch[i].Route = link.Route{}
	}
	p.receiver.Deliver(batch)
}
