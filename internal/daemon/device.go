package daemon

import (
	"cmp"

	"github.com/vegas-tcp/vegas/internal/service/endpoint"
	"github.com/vegas-tcp/vegas/internal/service/tunnel"
	"github.com/vegas-tcp/vegas/stack"
	"github.com/vegas-tcp/vegas/tun"
)

// localController sends to applications behind the device. That hop has no
// queue to measure, and must never be what limits a connection.
const localController = "cubic"

// sidesOfDevice share a near end's memory: the stack towards the far end, and those towards the applications.
const sidesOfDevice = 2

// openNearDevice makes the TUN device of a near end, with a stack on each of its queues.
func (d *daemon) openNearDevice(near *tunnel.Near) error {
	c := &d.config
	device := tun.Config{Name: c.Device.Name, HostAddrs: c.Device.HostAddrs, NoOffload: c.Endpoint.NoOffload, Logger: d.log}
	queues, err := tun.OpenQueues(device, c.Stacks)
	limits := c.Endpoint.DividedBy(sidesOfDevice * c.Stacks).Limits()
	config := stack.Config{Addrs: c.Device.Addrs, Controller: localController, Limits: limits}
	// Every queue is started even after an error, since that is what closes it.
	for _, queue := range queues {
		s, startErr := stack.New(near.Tap(queue, c.Device.Addrs), config)
		if startErr != nil {
			err = cmp.Or(err, startErr)
			continue
		}
		near.Intercept(s)
		d.inner = append(d.inner, &endpoint.Endpoint{Stack: s, Address: queue.Name()})
	}
	d.own(d.inner)
	return err
}
