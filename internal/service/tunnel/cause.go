package tunnel

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"syscall"
	"time"

	"github.com/vegas-tcp/vegas/internal/service/dial"
	"github.com/vegas-tcp/vegas/internal/service/session"
	"github.com/vegas-tcp/vegas/stack"
)

// cause is the kind of reason for which a tunnel is down. The earlier ones got further.
type cause int

const (
	// causeRejected means that the far end answered, but made no session.
	causeRejected cause = iota
	// causeRefused means that its machine, or a firewall, says that nothing listens.
	causeRefused
	causeSilence
	// causeUnreachable means that a router on the way has sent an error.
	causeUnreachable
	causeNoAddress
	causeCannotSend
	causeNoNetwork
)

// outage is an error whose cause is known.
type outage struct {
	cause cause
	error
}

func (o outage) Unwrap() error { return o.error }

func outagef(c cause, format string, about string) error {
	return outage{c, fmt.Errorf(format, about)}
}

// causeOf returns, of the causes for several addresses, the one that got furthest.
func causeOf(err error) cause {
	if errors.Is(err, dial.ErrLookup) {
		return causeNoAddress
	}
	var several interface{ Unwrap() []error }
	if errors.As(err, &several) {
		furthest := causeNoNetwork
		for _, one := range several.Unwrap() {
			furthest = min(furthest, causeOf(one))
		}
		return furthest
	}
	if o, ok := errors.AsType[outage](err); ok {
		return o.cause
	}
	return causeRejected
}

// connectTimeout lets the fourth SYN, at 7 s, cross a satellite path and be answered.
const connectTimeout = 8 * time.Second

// connect makes the connection for a session, or says what kind of failure that was.
func connect(ctx context.Context, d session.Dialer) (*stack.Conn, error) {
	limited, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	c, err := d.Stack.Dial(limited, ":"+strconv.Itoa(session.Port))
	switch {
	case err == nil:
		return c, nil
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case errors.Is(err, syscall.ECONNREFUSED):
		return nil, outagef(causeRefused, "%s refused the connection: check that vegasd runs there with --listen and --key-file, and that firewalls pass UDP", d.Address)
	case limited.Err() != nil:
		return nil, errSilence(d.Address)
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno // without the inner addresses, which mean nothing to a user
	}
	return nil, outage{causeUnreachable, fmt.Errorf("cannot reach %s (%w): check the address and the path to it", d.Address, err)}
}

func errSilence(peer string) error {
	return outagef(causeSilence, "no answer from %s: check that vegasd runs there and that firewalls pass UDP", peer)
}

// checkNetwork returns an error if this machine has no way to send to peer. It sends nothing.
func checkNetwork(peer netip.AddrPort) error {
	c, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(peer))
	if errno, ok := errors.AsType[syscall.Errno](err); ok && errno != syscall.EMFILE {
		return outage{causeNoNetwork, fmt.Errorf("this machine has no route to %v (%w): check its network", peer.Addr(), errno)}
	}
	if err == nil {
		_ = c.Close()
	}
	return nil
}

// checkCarrier returns an error if the route to peer is over a link that has lost its carrier.
// Some drivers misreport that, so it only explains a failure, and never stops an attempt.
func checkCarrier(peer netip.AddrPort) error {
	c, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(peer))
	if err != nil {
		return checkNetwork(peer)
	}
	source := c.LocalAddr().(*net.UDPAddr).IP
	_ = c.Close()
	links, _ := net.Interfaces() // without them there is nothing to tell
	for _, l := range links {
		if l.Flags&net.FlagRunning == 0 && hasAddress(l, source) {
			return outagef(causeNoNetwork, "this machine's link %s has no carrier: check its network", l.Name)
		}
	}
	return nil
}

func hasAddress(l net.Interface, ip net.IP) bool {
	addrs, _ := l.Addrs()
	for _, a := range addrs {
		if n, ok := a.(*net.IPNet); ok && n.IP.Equal(ip) {
			return true
		}
	}
	return false
}

// explainSilence blames the far end only if nothing is wrong here. dropped says that
// this machine would not send some of the packets.
func explainSilence(peer netip.AddrPort, dropped bool) error {
	if err := checkCarrier(peer); err != nil {
		return err
	}
	if dropped {
		return outagef(causeCannotSend, "this machine does not let UDP out to %s: check its firewall", peer.String())
	}
	return errSilence(peer.String())
}
