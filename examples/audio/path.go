package main

import (
	"errors"
	"io"
	"net"
	"net/netip"

	"github.com/vegas-tcp/vegas/cc/cm/managed"
	"github.com/vegas-tcp/vegas/netem"
	"github.com/vegas-tcp/vegas/stack"
	"github.com/vegas-tcp/vegas/stack/link"
	"github.com/vegas-tcp/vegas/tun/udp"
)

// path stands in for two machines and the network between them: a router on
// loopback with an emulated bottleneck. On real machines, each program would
// call managed.Dial, and need none of this.
type path struct {
	manager  *managed.Manager
	listener netip.Addr
	audio    *net.UDPConn

	router link.Link
	// next says where the router sends what comes from each socket.
	next   map[netip.AddrPort]netip.AddrPort
	opened []io.Closer
}

func newPath(spec string) (*path, error) {
	socket, err := udp.Listen("127.0.0.1:0", udp.Options{})
	if err != nil {
		return nil, err
	}
	p, router := &path{listener: socket.LocalAddr().Addr()}, socket.LocalAddr()
	if p.router, err = netem.Wrap(socket, netem.Config{Back: spec}); err != nil {
		return nil, err
	}
	sender, senderAt, err1 := p.newManager(router)
	receiver, receiverAt, err2 := p.newManager(router)
	audio, err3 := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(router))
	ear, err4 := net.ListenPacket("udp", "127.0.0.1:0")
	if err := errors.Join(err1, err2, err3, err4); err != nil {
		return nil, err
	}
	p.manager, p.audio, p.opened = sender, audio, append(p.opened, audio, ear, p.router)
	p.next = map[netip.AddrPort]netip.AddrPort{
		senderAt: receiverAt, receiverAt: senderAt,
		netip.MustParseAddrPort(audio.LocalAddr().String()): netip.MustParseAddrPort(ear.LocalAddr().String()),
	}
	p.router.Start(p)
	go listen(receiver.Wrap(ear, managed.Options{}))
	return p, nil
}

// listen is the whole client: the wrapper counts what it reads.
func listen(c net.PacketConn) {
	for frame := make([]byte, 1500); ; {
		if _, _, err := c.ReadFrom(frame); err != nil {
			return
		}
	}
}

func (p *path) newManager(router netip.AddrPort) (*managed.Manager, netip.AddrPort, error) {
	socket, err := udp.Dial(router.String(), udp.Options{})
	if err != nil {
		return nil, netip.AddrPort{}, err
	}
	s, err := stack.New(socket, stack.Config{})
	if err != nil {
		return nil, netip.AddrPort{}, err
	}
	p.opened = append(p.opened, s)
	return managed.On(s), socket.LocalAddr(), nil
}

func (p *path) Deliver(batch []link.Packet) {
	for i := range batch {
		batch[i].Route = link.Route{Remote: p.next[batch[i].Route.Remote]}
	}
	p.router.Send(batch)
}

func (p *path) Fail(error) {}

// send ignores errors, since a frame that is not sent is one more that is lost.
func (p *path) send(frame []byte) { _, _ = p.audio.Write(frame) }

func (p *path) close() {
	for _, c := range p.opened {
		_ = c.Close()
	}
}
