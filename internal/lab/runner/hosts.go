package runner

import (
	"encoding/binary"
	"math"
	"net"
	"net/netip"

	"github.com/vegas-tcp/vegas/internal/lab/scenario"
	"github.com/vegas-tcp/vegas/internal/net/host"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/net/trace"
	"github.com/vegas-tcp/vegas/internal/sys/memory"
	"github.com/vegas-tcp/vegas/stack/clock"
)

const (
	// servicePort is where the first flow of a receiver listens.
	servicePort = 5001
	// simulatedMemory allows the largest window. It is only counted, since simulated buffers keep no data.
	simulatedMemory = min(3*tcp.MaxWindow, math.MaxInt)
	// leastLiveMemory allows a window of UsualWindow, so that one of very many flows can still outdo the others.
	leastLiveMemory = 3 * scenario.UsualWindow
)

func (f *flow) listenPort() uint16 { return uint16(servicePort + f.index - f.site.index) }

// startHosts returns the sender's host and the receiver's.
func (f *flow) startHosts() [2]*host.Host {
	if f.hosts = f.site.hosts; f.site != f {
		return f.hosts
	}
	for end, profile := range []tcp.Profile{f.Profile, f.ReceiverProfile} {
		c := host.Config{Link: f.links[end], Clock: f.world.clock, Addrs: []netip.Addr{f.addr(end)}, Profile: profile, Controller: f.Controller}
		f.limitMemory(&c)
		binary.LittleEndian.PutUint64(c.Secret[:], mix(f.world.seed, forHosts, 2*f.index+end))
		if out := f.world.capture.Trace(); out != nil && end == 0 {
			c.Observe = trace.NewRecorder(out).Connections(f.Name)
		}
		f.hosts[end] = host.New(c)
		f.links[end].Start(f.hosts[end])
	}
	return f.hosts
}

// limitMemory takes a live host's limit from the machine. A simulated host's must be the same everywhere.
func (f *flow) limitMemory(c *host.Config) {
	_, simulated := f.world.clock.(*clock.Virtual)
	if !simulated {
		hosts := 2 * len(f.world.setup.Flows)
		c.Limits.BufferBytes = max(memory.ForBuffers()/hosts, leastLiveMemory)
		return
	}
	c.Hollow = true
	c.Limits.BufferBytes = simulatedMemory
	if !f.world.setup.NeedsLargeWindow(f.Flow) {
		c.WindowCeiling = scenario.UsualWindow
	}
}

// forgetConnections drops those that were still closing when the run ended. A
// controller that is another program holds a process until then.
func (w *world) forgetConnections() {
	for _, f := range w.flows {
		if f.site == f && f.hosts[0] != nil {
			f.hosts[0].Fail(net.ErrClosed)
			f.hosts[1].Fail(net.ErrClosed)
		}
	}
}

// listen returns the sender's host, and has accept called for each connection that reaches the receiver's.
func (f *flow) listen(accept func(*host.Endpoint)) *host.Host {
	listener, _ := f.startHosts()[1].Listen(f.listenPort()) // no other flow has that port
	listener.Notify = func() {
		if e, _ := listener.Accept(); e != nil {
			e.SetUserTimeout(f.world.setup.Time)
			accept(e)
		}
	}
	return f.hosts[0]
}

// dial opens a connection that outlasts any outage in the run.
func (f *flow) dial(sender *host.Host) (*host.Endpoint, error) {
	e, err := sender.Dial(netip.AddrPortFrom(f.addr(1), f.listenPort()))
	if err == nil {
		e.SetUserTimeout(f.world.setup.Time)
		e.SetController(f.Controller)
	}
	return e, err
}
