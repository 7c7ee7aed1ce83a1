package runner

import (
	"slices"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/emu"
	"github.com/vegas-tcp/vegas/internal/net/trace"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// hostLink is what every host takes its link to be.
var hostLink = link.Info{MTU: 1500, SafeMTU: 1280}

// network carries packets over a scenario's links. Each packet is told its path,
// since a corrupted packet's addresses cannot name it.
type network struct {
	clock clock.Clock
	// virtual is the clock again, if the run is simulated.
	virtual *clock.Virtual
	// tapped says that a capture shows the packets' payloads.
	tapped bool
	seed   uint64
	// links holds each of the scenario's links, outward and back.
	links [][2]*hop
	hops  []*hop
	paths int
	// lateness is how long after they were due packets left their hops.
	lateness emu.Histogram
	// fences counts how often drained has singled out the packets in the hops.
	fences int
}

// hop is one direction of a link.
type hop struct {
	*network
	pipe  *emu.Pipe
	timer clock.Timer
	armed clock.Instant
	// next says where each path goes from here, counting from path number first.
	next  []forwarder
	first int
}

type forwarder interface {
	// forward takes a parcel and those that follow it on the same path. It returns the next.
	forward(first *emu.Parcel) *emu.Parcel
}

func newNetwork(c clock.Clock, t trial) *network {
	n := &network{clock: c, seed: t.seed, tapped: t.capture.Taps()}
	n.virtual, _ = c.(*clock.Virtual)
	for _, l := range t.setup.Links {
		var observer func(emu.Event)
		if out := t.capture.Trace(); out != nil {
			observer = trace.NewRecorder(out).Queue(l.Name)
		}
		n.links = append(n.links, [2]*hop{n.newHop(l.Out, observer), n.newHop(l.Back, nil)})
	}
	return n
}

func (n *network) newHop(spec emu.Spec, observer func(emu.Event)) *hop {
	h := &hop{network: n, armed: clock.Never}
	h.pipe = emu.NewPipe(spec, mix(n.seed, forLinks, len(n.hops)), n.clock.Now())
	h.pipe.Observe(observer)
	if n.virtual != nil {
		h.pipe.Hollow()
		if !n.tapped {
			h.pipe.OpenLane()
		}
	}
	h.timer = n.clock.NewTimer(h.release)
	n.hops = append(n.hops, h)
	return h
}

// connect lays a flow's two paths, and returns the links of its hosts.
func (n *network) connect(f *flow) ([2]link.Link, error) {
	var out, back []*hop
	private := func(path *[]*hop, spec emu.Spec) {
		if !spec.IsZero() {
			h := n.newHop(spec, nil)
			h.pipe.Unmetered() // results have only the shared links' figures
			*path = append(*path, h)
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
	sender, receiver := new(port), new(port)
	n.lay(sender, out, receiver)
	n.lay(receiver, back, sender)
	return [2]link.Link{sender, receiver}, nil
}

func (n *network) lay(from *port, hops []*hop, to forwarder) {
	from.first, from.path = hops[0], emu.Path(n.paths)
	for _, h := range slices.Backward(hops) {
		if h.next == nil {
			h.first = n.paths
		}
		h.next = append(h.next, make([]forwarder, n.paths-h.first+1-len(h.next))...)
		h.next[n.paths-h.first], to = to, h
	}
	n.paths++
}

func (n *network) start() {}

// now spares the simulator a call through an interface.
func (n *network) now() clock.Instant {
	if n.virtual != nil {
		return n.virtual.Now()
	}
	return n.clock.Now()
}

func (n *network) stats(link int) emu.Stats {
	pipe := n.links[link%len(n.links)][link/len(n.links)].pipe
	pipe.Advance(n.clock.Now())
	return pipe.Totals()
}

func (n *network) waits(link int) *emu.Histogram {
	return n.links[link%len(n.links)][link/len(n.links)].pipe.Waits()
}

func (n *network) resetStats() {
	for _, l := range n.links {
		l[0].pipe.ResetStats(n.clock.Now())
		l[1].pipe.ResetStats(n.clock.Now())
	}
}

// drained waits for the packets that are in the hops to leave them, once for each
// hop of the longest path. Waiting for empty hops might never end, since hosts go on answering each other.
func (n *network) drained() bool {
	// A flow has an access link and a delay of its own, and in a live run a socket at each end.
	const privateHops = 4
	if slices.ContainsFunc(n.hops, func(h *hop) bool { return h.pipe.Fenced() > 0 }) {
		return false
	}
	for _, h := range n.hops {
		h.pipe.Fence()
	}
	n.fences++
	return n.fences > len(n.links)+privateHops
}

func (n *network) judge(run *Run, _ time.Duration) {
	if slices.ContainsFunc(n.hops, func(h *hop) bool { return h.pipe.Totals().Drops[emu.Overload] > 0 }) {
		run.Warnings = append(run.Warnings, "a link held more than the emulator's memory limit and dropped packets: lower its rate, delay or queue")
	}
}

func (h *hop) forward(parcel *emu.Parcel) *emu.Parcel {
	for path := parcel.Path(); parcel != nil && parcel.Path() == path; parcel = parcel.Next() {
		h.pipe.Relay(parcel)
	}
	h.armBy(h.pipe.Next())
	return parcel
}

// armBy has the timer fire no later than at.
func (h *hop) armBy(at clock.Instant) {
	if at < h.armed {
		h.armed = at
		h.timer.Set(at)
	}
}

func (h *hop) release() {
	h.armed = clock.Never
	now := h.now()
	parcel := h.pipe.Release(now)
	if h.virtual == nil {
		for late := parcel; late != nil; late = late.Next() {
			h.lateness.Add(now.Sub(late.Due()))
		}
	}
	for parcel != nil {
		parcel = h.next[int(parcel.Path())-h.first].forward(parcel)
	}
	h.armBy(h.pipe.Next())
}

// port is a host's link to the network.
type port struct {
	first    *hop
	path     emu.Path
	receiver link.Receiver
	// batch has room for the largest that has been delivered.
	batch []link.Packet
}

func (p *port) Info() link.Info       { return hostLink }
func (p *port) Start(r link.Receiver) { p.receiver = r }
func (p *port) Close() error          { return nil }

func (p *port) Send(batch []link.Packet) {
	now := p.first.now()
	for i := range batch {
		at := batch[i].Arrived
		if at == 0 {
			at = now
		}
		p.first.pipe.Send(at, &batch[i], p.path)
	}
	p.first.armBy(p.first.pipe.Next())
}

func (p *port) forward(parcel *emu.Parcel) *emu.Parcel {
	n := 0
	for path := parcel.Path(); parcel != nil && parcel.Path() == path; parcel = parcel.Next() {
		if n == len(p.batch) {
			p.batch = append(p.batch, link.Packet{})
		}
		parcel.Unpack(&p.batch[n])
		n++
	}
	p.receiver.Deliver(p.batch[:n])
	return parcel
}
