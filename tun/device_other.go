//go:build !linux && !darwin

package tun

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime"

	"github.com/vegas-tcp/vegas/stack/link"
)

var errUnsupported = fmt.Errorf("%w on %s: use UDP", errors.ErrUnsupported, runtime.GOOS)

type system struct{}

func (d *Device) create(Config) error            { return errUnsupported }
func (d *Device) configure([]netip.Prefix) error { return errUnsupported }
func (d *Device) receive(link.Receiver) error    { return errUnsupported }
func (d *Device) send([]link.Packet)             {}

func (d *Device) poller() link.Poller { return nil }
