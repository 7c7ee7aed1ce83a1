package daemon

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/vegas-tcp/vegas/internal/daemon/control"
	"github.com/vegas-tcp/vegas/internal/service/dial"
	"github.com/vegas-tcp/vegas/internal/service/endpoint"
	"github.com/vegas-tcp/vegas/internal/service/session"
	"github.com/vegas-tcp/vegas/internal/service/tunnel"
	"github.com/vegas-tcp/vegas/internal/sys/route"
	"github.com/vegas-tcp/vegas/netem"
	"github.com/vegas-tcp/vegas/stack"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/tun/udp"
)

// nearEnd is the near end of a tunnel, with what it needs from the system.
type nearEnd struct {
	*tunnel.Near
	uplink *tunnel.Uplink
	// routes is nil without a device.
	routes *routes
}

// startNearEnd opens the ways into a tunnel. It needs no network yet.
func (d *daemon) startNearEnd(key session.Key) error {
	c := &d.config
	uplink, err := d.openUplink()
	if err != nil {
		return err
	}
	near := tunnel.NewNear(session.Dialer{Stack: d.outer[0].Stack, Key: key, Address: c.Peer}, uplink, &d.counters, d.log)
	d.near = &nearEnd{Near: near, uplink: uplink}
	serving := nearDescription{peer: c.Peer}

	if c.Device.Name != "" {
		if err := d.routeIntoDevice(); err != nil {
			return err
		}
		serving.device = d.inner[0].Address
		serving.routes = c.Routes
		serving.excludes = c.Excludes
	}

	d.setRole(near)
	for _, address := range c.SOCKS {
		bound, err := near.SOCKS(address)
		if err != nil {
			return fmt.Errorf("--socks: %w", err)
		}
		serving.socks = append(serving.socks, bound.String())
	}
	for _, f := range c.Forwards {
		bound, err := near.Forward(f.Local, f.Remote)
		if err != nil {
			return fmt.Errorf("--forward: %w", err)
		}
		serving.forwards = append(serving.forwards, fmt.Sprintf("%v=%v", bound, f.Remote))
	}
	d.watchNetwork()
	d.serving = serving
	return nil
}

// openUplink starts the stack that faces the far end.
func (d *daemon) openUplink() (*tunnel.Uplink, error) {
	o := d.config.Endpoint
	host, port, err := dial.Split(d.config.Peer)
	if err != nil {
		return nil, fmt.Errorf("--peer: %w", err)
	}
	uplink := tunnel.NewUplink(host, port, udp.Options{NoOffload: o.NoOffload, Logger: d.log})
	path := &endpoint.Endpoint{Drops: uplink.Drops}
	emulated := netem.Config{Out: o.Netem, Back: o.NetemBack, Seed: cmp.Or(o.Seed, rand.Uint64()), Trace: o.Capture.Trace()}
	path.Emulator, err = netem.Wrap(uplink, emulated)
	if err != nil {
		return nil, err
	}
	if d.config.Device.Name != "" {
		o = o.DividedBy(sidesOfDevice)
	}
	path.Stack, err = stack.New(o.Capture.Tap(path.Emulator, clock.Real()), o.StackConfig())
	if err != nil {
		return nil, err
	}
	d.outer = []*endpoint.Endpoint{path}
	d.own(d.outer)
	return uplink, nil
}

// watchNetwork restores the routes, and tells the tunnel, whenever the system's network changes.
func (d *daemon) watchNetwork() {
	stop, err := route.Watch(func(change route.Change) {
		if d.near.routes != nil {
			d.near.routes.restore()
		}
		if change == route.NetworkChanged {
			d.near.NetworkChanged()
		}
	})
	if err != nil {
		d.log.Warn("cannot watch the network, so changes are noticed late and lost routes are not restored", "error", err)
		return
	}
	d.onClose(stop)
	if d.near.routes != nil {
		d.near.routes.restore() // for what changed before the watch began
	}
}

// describe adds to a status what only a near end knows.
func (n *nearEnd) describe(s *control.Status) {
	health := n.Health()
	s.Tunnel.State = string(health.State)
	s.Tunnel.StateSeconds = time.Since(health.Since).Seconds()
	s.Tunnel.Outages = health.Outages
	if health.Reason != nil {
		s.Tunnel.Reason = health.Reason.Error()
	}
	if peer := n.uplink.Peer(); peer.IsValid() {
		s.Serving["peer"] = peer.String()
	}
	if n.routes == nil {
		return
	}
	if err := n.routes.problem(); err != nil {
		s.Tunnel.RouteError = err.Error()
		delete(s.Serving, "route")
	}
}
