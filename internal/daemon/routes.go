package daemon

import (
	"fmt"
	"log/slog"
	"sync"

	"github.com/vegas-tcp/vegas/internal/sys/route"
	"github.com/vegas-tcp/vegas/stack"
)

// routes are a near end's, with what is known of their state.
type routes struct {
	steering *route.Steering
	log      *slog.Logger
	// device is the stack behind the device, which takes the device with it when it stops.
	device *stack.Stack

	mu sync.Mutex
	// err is why they are not wholly in force.
	err error
}

// routeIntoDevice makes the device and steers the routes into it.
func (d *daemon) routeIntoDevice() error {
	c := &d.config
	if err := d.openNearDevice(d.near.Near); err != nil {
		return err
	}
	steering, err := route.Install(route.Plan{Device: d.inner[0].Address, Addrs: c.Device.HostAddrs, Routes: c.Routes, Excludes: c.Excludes})
	if err != nil {
		return fmt.Errorf("--route: %w", err)
	}
	// They go last, so that nothing leaves in the clear while connections are being reset.
	d.afterClose(func() {
		if err := steering.Remove(); err != nil {
			d.log.Warn("a routing rule is left: see 'ip rule'", "error", err)
		}
	})
	d.near.routes = &routes{steering: steering, log: d.log, device: d.inner[0].Stack}
	d.near.UseBypass(steering)
	return nil
}

// restore puts back what is missing, and logs each change of state.
func (r *routes) restore() {
	r.mu.Lock()
	defer r.mu.Unlock()
	repaired, err := r.steering.Restore()
	switch {
	case r.device.Err() != nil:
		// The daemon is stopping, so the routes are meant to go.
	case err != nil && (r.err == nil || r.err.Error() != err.Error()):
		r.log.Warn("routes not in force", "error", err)
	case err == nil && (repaired || r.err != nil):
		r.log.Info("routes restored")
	}
	r.err = err
}

func (r *routes) problem() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.err
}
