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
	pipe   *emu.Pipe
	timer  clock.Timer
	armed  clock.Instant
	isLive bool
	// next says where each path goes from here, counting from path number first.
	next  []stop
	first int
}

// stop is a place on a path: a hop or, at the end, a port.
type stop struct {
	hop  *hop
	port *port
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
	h := &hop{network: n, armed: clock.Never, isLive: n.virtual == nil}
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

func (n *network) lay(from *port, hops []*hop, end *port) {
	to := stop{port: end}
	from.first, from.path = hops[0], emu.Path(n.paths)
	for _, h := range slices.Backward(hops) {
		if h.next == nil {
			h.first = n.paths
		}
		h.next = append(h.next, make([]stop, n.paths-h.first+1-len(h.next))...)
		h.next[n.paths-h.first] = to
		to = stop{hop: h}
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

// armBy has the timer fire no later than at.
func (h *hop) armBy(at clock.Instant) {
	if at < h.armed {
		h.armed = at
		h.timer.Set(at)
	}
}

// release passes on the packets that are due. Each run of one path goes as a batch.
func (h *hop) release() {
	now := h.armed // a simulated timer is never late
	h.armed = clock.Never
	if h.isLive {
		now = h.clock.Now()
	}
	parcel := h.pipe.Release(now)
	if h.isLive {
		for late := parcel; late != nil; late = late.Next() {
			h.lateness.Add(now.Sub(late.Due()))
		}
	}
	for parcel != nil {
		to := h.next[int(parcel.Path())-h.first]
		if to.hop == nil {
			parcel = to.port.deliver(parcel)
			continue
		}
		to.hop.pipe.Relay(parcel)
		if parcel.EndsRun() {
			to.hop.armBy(to.hop.pipe.Next())
		}
		parcel = parcel.Next()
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

// deliver takes a run of parcels, and returns the one after it.
func (p *port) deliver(parcel *emu.Parcel) *emu.Parcel {
	for n := 0; ; n++ {
		if n == len(p.batch) {
			p.batch = append(p.batch, link.Packet{})
		}
		parcel.Unpack(&p.batch[n])
		if parcel.EndsRun() {
			p.receiver.Deliver(p.batch[:n+1])
			return parcel.Next()
		}
		parcel = parcel.Next()
	}
}
