// Package endpoint assembles a link, the emulator and a stack from the options that
// all programs share, and takes them down in the right order.
package endpoint

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"strings"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/net/capture"
	"github.com/vegas-tcp/vegas/internal/sys/memory"
	"github.com/vegas-tcp/vegas/netem"
	"github.com/vegas-tcp/vegas/stack"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
	"github.com/vegas-tcp/vegas/tun"
	"github.com/vegas-tcp/vegas/tun/udp"
)

// farewell bounds how long Close spends on telling peers.
const farewell = 2 * time.Second

// Options are the shared flags.
type Options struct {
	Controller, Profile string
	Netem, NetemBack    string
	// Seed is for a SPEC that has none. Zero draws one.
	Seed      uint64
	NoOffload bool
	// BufferMemory limits the buffers of all stacks together, in bytes. Zero takes it from the machine.
	BufferMemory int
	// Adjustable puts in an emulator even without a SPEC, so that one can be set later.
	Adjustable bool
	// reusePort lets several endpoints listen at one address.
	reusePort bool
	// Capture is where --trace and --pcap go. Whoever opens it closes it, after the endpoints.
	Capture *capture.Files
	Logger  *slog.Logger
}

// Check reports the first bad option, by its flag.
func (o Options) Check() error {
	for _, option := range []struct {
		flag, value string
		check       func(string) error
	}{
		{"--cc", o.Controller, cc.Check},
		{"--profile", o.Profile, stack.CheckProfile},
		{"--netem", o.Netem, netem.Check},
		{"--netem-back", o.NetemBack, netem.Check},
	} {
		if option.value == "" {
			continue
		}
		if err := option.check(option.value); err != nil {
			return fmt.Errorf("%s: %w", option.flag, err)
		}
	}
	return nil
}

// Limits are those of a stack that has all of BufferMemory.
func (o Options) Limits() stack.Limits {
	return stack.Limits{BufferBytes: cmp.Or(o.BufferMemory, memory.ForBuffers())}
}

// DividedBy returns the options for each of so many stacks, which share the memory equally.
func (o Options) DividedBy(stacks int) Options {
	o.BufferMemory = o.Limits().BufferBytes / max(stacks, 1)
	return o
}

// StackConfig is the stack's part of the options.
func (o Options) StackConfig() stack.Config {
	return stack.Config{Controller: o.Controller, Profile: o.Profile, Limits: o.Limits(), Trace: o.Capture.Trace()}
}

// Endpoint is a running stack.
type Endpoint struct {
	*stack.Stack
	// Emulator is nil unless an option asked for one.
	Emulator *netem.Link
	// Address is the UDP socket's own address, or the TUN device's name.
	Address string
	// Drops counts the datagrams that the host dropped at the UDP socket.
	Drops func() int64
}

// Dial starts an endpoint whose only peer is at a UDP address.
func Dial(address string, o Options) (*Endpoint, error) { return overUDP(udp.Dial, address, o) }

// Listen starts an endpoint that serves many peers at a UDP address.
func Listen(address string, o Options) (*Endpoint, error) { return overUDP(udp.Listen, address, o) }

func overUDP(open func(string, udp.Options) (*udp.Link, error), address string, o Options) (*Endpoint, error) {
	l, err := open(address, udp.Options{NoOffload: o.NoOffload, ReusePort: o.reusePort, Logger: o.Logger})
	if err != nil {
		return nil, err
	}
	e := &Endpoint{Address: l.LocalAddr().String(), Drops: l.Drops}
	if err := e.start(l, nil, o); err != nil {
		return nil, err
	}
	return e, nil
}

// ListenMany starts count endpoints at one address. The kernel gives each peer to one of them.
// After an error, the caller closes those that it returns.
func ListenMany(address string, count int, o Options) ([]*Endpoint, error) {
	o.reusePort = count > 1
	var endpoints []*Endpoint
	for range count {
		e, err := Listen(address, o.DividedBy(count))
		if err != nil {
			return endpoints, err
		}
		endpoints = append(endpoints, e)
		if strings.HasSuffix(address, ":0") {
			address = e.Address // the others join the port that the kernel chose
		}
	}
	return endpoints, nil
}

// OpenTUN starts count endpoints with addrs behind a new device, whose kernel side has hostAddrs.
// After an error, the caller closes those that it returns.
func OpenTUN(name string, addrs []netip.Addr, hostAddrs []netip.Prefix, count int, o Options) ([]*Endpoint, error) {
	queues, err := tun.OpenQueues(tun.Config{Name: name, HostAddrs: hostAddrs, NoOffload: o.NoOffload, Logger: o.Logger}, count)
	var endpoints []*Endpoint
	// Every queue is started even after an error, since that is what closes it.
	for _, queue := range queues {
		e := &Endpoint{Address: queue.Name(), Drops: func() int64 { return 0 }}
		if startErr := e.start(queue, addrs, o.DividedBy(count)); startErr != nil {
			err = cmp.Or(err, startErr)
			continue
		}
		endpoints = append(endpoints, e)
	}
	return endpoints, err
}

// start puts the emulator and the stack on l. After an error, l is closed.
func (e *Endpoint) start(l link.Link, addrs []netip.Addr, o Options) error {
	var err error
	if o.Adjustable || o.Netem != "" || o.NetemBack != "" {
		path := netem.Config{Out: o.Netem, Back: o.NetemBack, Seed: cmp.Or(o.Seed, rand.Uint64()), Trace: o.Capture.Trace()}
		e.Emulator, err = netem.Wrap(l, path)
		if err != nil {
			_ = l.Close()
			return err
		}
		l = e.Emulator
	}
	config := o.StackConfig()
	config.Addrs = addrs
	e.Stack, err = stack.New(o.Capture.Tap(l, clock.Real()), config)
	return err
}

// Close lets last frames and resets leave, which no kernel would do for us, and
// stops. Whatever had to arrive has been confirmed by then, so it cannot fail.
func (e *Endpoint) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), farewell)
	defer cancel()
	if e.Emulator != nil {
		_ = e.Emulator.Flush(ctx)
	}
	_ = e.Shutdown(ctx)
}
