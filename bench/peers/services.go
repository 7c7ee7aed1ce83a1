//go:build linux

package main

import (
	"encoding/json"
	"net"
	"net/netip"
	"runtime"
	"syscall"
	"time"

	"github.com/vegas-tcp/vegas/stack"
	"github.com/vegas-tcp/vegas/tun"
)

// Every stack runs the same services, at stackAddr.
const (
	echoPort, discardPort, sourcePort, statsPort = 7, 9, 19, 21
	// Connections to these ports are only held.
	firstHoldPort, holdPorts = 100, 16
	bufferSize               = 256 << 10
)

var (
	stackAddr = netip.MustParseAddr("10.77.0.2")
	hostAddr  = netip.MustParsePrefix("10.77.0.1/24")
)

// usage is what the server's process has used.
type usage struct {
	Heap, PeakResident, Mallocs float64
	CPU                         time.Duration
}

func ownUsage() usage {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	var u syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u) // it fails only on bad arguments
	return usage{
		Heap:         float64(m.HeapAlloc + m.StackInuse),
		PeakResident: float64(u.Maxrss) * 1024,
		Mallocs:      float64(m.Mallocs),
		CPU:          time.Duration(u.Utime.Nano() + u.Stime.Nano()),
	}
}

var services = map[uint16]func(net.Conn){
	echoPort: func(c net.Conn) {
		for buf := make([]byte, 64); ; {
			n, err := c.Read(buf)
			if err != nil {
				return
			}
			_, _ = c.Write(buf[:n]) // the next read fails too
		}
	},
	discardPort: func(c net.Conn) { repeat(c.Read) },
	sourcePort:  func(c net.Conn) { repeat(c.Write) },
	// A client that sends "g" gets its figures after a collection.
	statsPort: func(c net.Conn) {
		for command := []byte{0}; ; {
			if _, err := c.Read(command); err != nil {
				return
			}
			if command[0] == 'g' {
				runtime.GC()
				runtime.GC() // for the pools
			}
			_ = json.NewEncoder(c).Encode(ownUsage())
		}
	},
}

func repeat(move func([]byte) (int, error)) {
	for buf := make([]byte, bufferSize); ; {
		if _, err := move(buf); err != nil {
			return
		}
	}
}

func startServices(listen func(port uint16) (net.Listener, error)) error {
	for port := uint16(0); port < firstHoldPort+holdPorts; port++ {
		serve := services[port]
		if serve == nil && port < firstHoldPort {
			continue
		}
		l, err := listen(port)
		if err != nil {
			return err
		}
		go func() {
			var held []net.Conn
			for {
				switch c, err := l.Accept(); {
				case err != nil:
					runtime.KeepAlive(held)
					return
				case serve == nil:
					_, _ = c.Write([]byte{0}) // so that it has all the state of a connection in use
					held = append(held, c)
				default:
					go func() {
						defer c.Close()
						serve(c)
					}()
				}
			}
		}()
	}
	return nil
}

func serveVegas(noOffload bool) error {
	device, err := tun.Open(tun.Config{HostAddrs: []netip.Prefix{hostAddr}, NoOffload: noOffload})
	if err != nil {
		return err
	}
	s, err := stack.New(device, stack.Config{Addrs: []netip.Addr{stackAddr}})
	if err != nil {
		return err
	}
	return startServices(func(port uint16) (net.Listener, error) { return s.Listen(port) })
}
