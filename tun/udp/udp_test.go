package udp

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/vegas-tcp/vegas/internal/testenv"
	"github.com/vegas-tcp/vegas/stack/link"
)

func TestBadAddressesNameTheRemedy(t *testing.T) {
	for _, c := range []struct {
		how     func(string, Options) (*Link, error)
		address string
	}{{Listen, "127.0.0.1"}, {Listen, ":99999"}, {Dial, "127.0.0.1"}, {Dial, "127.0.0.1:0"}, {Dial, ""}} {
		if _, err := c.how(c.address, Options{}); err == nil || !strings.Contains(err.Error(), "HOST:PORT") || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q: %v", c.address, err)
		}
	}
}

func TestAClosedLinkDropsSendsAndDoesNotFail(t *testing.T) {
	l, err := Listen("127.0.0.1:0", Options{})
	if err != nil {
		t.Fatal(err)
	}
	if got := l.Info(); got != (link.Info{MTU: 1472, SafeMTU: 1232, Encapsulated: true, Poller: got.Poller}) {
		t.Errorf("%+v", got)
	}
	in, addr := testenv.NewInbox(l), netip.MustParseAddr("192.0.2.1")
	err = l.Close()
	burst := testenv.Burst(addr, addr, 3, 100)
	burst[0].Route.Remote = l.LocalAddr()
	if l.Send(burst); err != nil || len(in.Packets)+len(in.Failures) > 0 {
		t.Errorf("%v, %d packets, %d failures", err, len(in.Packets), len(in.Failures))
	}
}
