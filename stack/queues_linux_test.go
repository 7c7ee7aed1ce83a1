package stack_test

import (
	"net"
	"net/netip"
	"testing"

	"github.com/vegas-tcp/vegas/internal/testenv"
	"github.com/vegas-tcp/vegas/stack"
	"github.com/vegas-tcp/vegas/stack/link"
	"github.com/vegas-tcp/vegas/tun"
	"github.com/vegas-tcp/vegas/tun/udp"
)

// expectSpread runs a stack on each link, and checks that each gets whole connections.
func expectSpread(t *testing.T, links []link.Link, dial func() halfCloser) {
	type arrival struct {
		shard int
		conn  *stack.Conn
	}
	const connections = 40 // all go to one shard once in 2³⁹ runs
	arrivals := make(chan arrival, connections)
	for shard, l := range links {
		s := must(stack.New(l, stack.Config{Addrs: stackAddrs}))
		defer s.Close()
		listener := must(s.Listen(7))
		go func() {
			for c, err := listener.AcceptTCP(); err == nil; c, err = listener.AcceptTCP() {
				arrivals <- arrival{shard, c}
			}
		}()
	}
	served := map[int]bool{}
	for range connections {
		client := dial()
		a := <-arrivals
		served[a.shard] = true
		exchange(t, 50_000, client, a.conn)
	}
	if len(served) != len(links) {
		t.Errorf("only shards %v had connections", served)
	}
}

func TestQueuesShareADevicesConnections(t *testing.T) {
	ns := testenv.NewNamespace(t)
	var queues []*tun.Device
	ns.Do(func() { queues = must(tun.OpenQueues(tun.Config{HostAddrs: kernelAddrs}, 2)) })
	expectSpread(t, []link.Link{queues[0], queues[1]}, func() (c halfCloser) {
		ns.Do(func() {
			c = must(net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(netip.AddrPortFrom(stackAddrs[0], 7))))
		})
		return c
	})
}

func TestSocketsShareAPortsPeers(t *testing.T) {
	first := must(udp.Listen("127.0.0.1:0", udp.Options{ReusePort: true}))
	address := first.LocalAddr().String()
	expectSpread(t, []link.Link{first, must(udp.Listen(address, udp.Options{ReusePort: true}))}, func() halfCloser {
		s := must(stack.New(must(udp.Dial(address, udp.Options{})), stack.Config{Addrs: []netip.Addr{kernelAddrs[0].Addr()}}))
		t.Cleanup(func() { _ = s.Close() })
		return must(s.Dial(t.Context(), "10.77.0.2:7"))
	})
}
