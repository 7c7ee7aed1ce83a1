//go:build linux

package main

import (
	"encoding/binary"
	"fmt"
	"net"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/link/fdbased"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

// serveGVisor runs netstack with SACK and large buffers. With offload, 64 KiB
// segments pass whole in both directions and nothing is checksummed.
func serveGVisor(offload bool) error {
	fd, err := openDevice(hostAddr, offload)
	if err != nil {
		return err
	}
	var link stack.LinkEndpoint
	if offload {
		e := &offloaded{channel.New(0, 1500, ""), fd}
		e.LinkEPCapabilities, e.SupportedGSOKind, link = stack.CapabilityRXChecksumOffload, stack.HostGSOSupported, e
		go e.receive()
	} else if link, err = fdbased.New(&fdbased.Options{FDs: []int{fd}, MTU: 1500, GRO: true, ProcessorsPerChannel: 1}); err != nil {
		return err
	}
	s := stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol},
	})
	for _, err := range []tcpip.Error{
		s.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.TCPSACKEnabled(true))),
		s.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.TCPModerateReceiveBufferOption(true))),
		s.SetTransportProtocolOption(tcp.ProtocolNumber, &tcpip.TCPReceiveBufferSizeRangeOption{Min: 4096, Default: 1 << 20, Max: 8 << 20}),
		s.SetTransportProtocolOption(tcp.ProtocolNumber, &tcpip.TCPSendBufferSizeRangeOption{Min: 4096, Default: 1 << 20, Max: 6 << 20}),
		s.CreateNIC(1, link),
		s.AddProtocolAddress(1, tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: tcpip.AddrFrom4(stackAddr.As4()).WithPrefix()}, stack.AddressProperties{}),
	} {
		if err != nil {
			return fmt.Errorf("setting up netstack: %v", err)
		}
	}
	s.SetRouteTable([]tcpip.Route{{Destination: header.IPv4EmptySubnet, NIC: 1}})
	return startServices(func(port uint16) (net.Listener, error) {
		return gonet.ListenTCP(s, tcpip.FullAddress{Port: port}, ipv4.ProtocolNumber)
	})
}

// offloaded is a link over a device with virtio headers, which fdbased offers only for sockets.
type offloaded struct {
	*channel.Endpoint
	fd int
}

func (*offloaded) GSOMaxSize() uint32 { return 65535 - 80 }

func (e *offloaded) WritePackets(packets stack.PacketBufferList) (int, tcpip.Error) {
	for _, p := range packets.AsSlice() {
		var h [virtioLen]byte
		if gso := p.GSOOptions; gso.Type != stack.GSONone {
			if gso.NeedsCsum {
				h[0] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
			}
			if p.Data().Size() > int(gso.MSS) {
				h[1] = unix.VIRTIO_NET_HDR_GSO_TCPV4
			}
			for i, field := range []uint16{uint16(p.HeaderSize()), gso.MSS, gso.L3HdrLen, gso.CsumOffset} {
				binary.NativeEndian.PutUint16(h[2+2*i:], field)
			}
		}
		_, _ = unix.Writev(e.fd, append([][]byte{h[:]}, p.AsSlices()...)) // TCP repairs a loss
	}
	return packets.Len(), nil
}

func (e *offloaded) receive() {
	// A small packet is copied, so that it does not count as 64 KiB against the receive buffer.
	const small = 2048
	for view := buffer.NewViewSize(1 << 16); ; {
		var h [virtioLen]byte
		n, err := unix.Readv(e.fd, [][]byte{h[:], view.AsSlice()})
		if n -= virtioLen; err != nil || n <= 0 {
			continue
		}
		var payload buffer.Buffer
		if n < small {
			payload = buffer.MakeWithData(view.AsSlice()[:n])
		} else {
			view.CapLength(n)
			payload, view = buffer.MakeWithView(view), buffer.NewView(1<<16)
			view.Grow(1 << 16)
		}
		p := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: payload})
		e.InjectInbound(ipv4.ProtocolNumber, p)
		p.DecRef()
	}
}
