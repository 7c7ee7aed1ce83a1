//go:build linux

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// The loads here are the kernel's TCP on blocking sockets, as a C program would have them.

const (
	churners  = 8
	idleCount = 100_000
)

var background = context.Background()

type socket int

func connect(port int) (socket, error) { return connectFrom(0, port) }

func connectFrom(localPort, port int) (socket, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
	if err != nil {
		return 0, err
	}
	if localPort != 0 {
		if err := unix.Bind(fd, &unix.SockaddrInet4{Port: localPort}); err != nil {
			return 0, errors.Join(err, unix.Close(fd))
		}
	}
	// A reset at the end leaves no TIME-WAIT to use up the ports.
	err = cmp.Or(unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}), setController(fd))
	for err == nil {
		switch err = unix.Connect(fd, &unix.SockaddrInet4{Addr: stackAddr.As4(), Port: port}); {
		case err == nil, errors.Is(err, unix.EISCONN):
			return socket(fd), nil
		case errors.Is(err, unix.EINTR):
			err = nil
		}
	}
	return 0, errors.Join(err, unix.Close(fd))
}

func (s socket) close() { _ = unix.Close(int(s)) }

// leaveSilently has the socket close without a word, so the server keeps its end and we keep no descriptor.
func (s socket) leaveSilently() error {
	return unix.SetsockoptInt(int(s), unix.SOL_TCP, unix.TCP_REPAIR, 1)
}

func (s socket) move(call func(int, []byte) (int, error), p []byte) (int, error) {
	for {
		switch n, err := call(int(s), p); {
		case errors.Is(err, unix.EINTR):
		case err == nil && n == 0:
			return 0, io.ErrUnexpectedEOF
		default:
			return max(n, 0), err
		}
	}
}

func (s socket) exchange(p []byte) error {
	_, err := s.move(unix.Write, p)
	if err == nil {
		_, err = s.move(unix.Read, p)
	}
	return err
}

func gigabits(bytes int, d time.Duration) float64 { return 8 * float64(bytes) / float64(d) }

func serverUsage(command string) (u usage, err error) {
	c, err := net.Dial("tcp", netip.AddrPortFrom(stackAddr, statsPort).String())
	if err != nil {
		return u, err
	}
	defer c.Close()
	fmt.Fprint(c, command)
	return u, json.NewDecoder(c).Decode(&u)
}

// bulk leaves out the first tenth of its time. What is still in buffers at the end is under 0.5%.
func bulk(port int) (figures, error) {
	s, err := connect(port)
	if err != nil {
		return nil, err
	}
	defer s.close()
	call, buf := unix.Read, make([]byte, bufferSize)
	if port == discardPort {
		call = unix.Write
	}
	run := func(d time.Duration) (bytes int, took time.Duration) {
		for began := time.Now(); took < d && err == nil; took = time.Since(began) {
			var n int
			n, err = s.move(call, buf)
			bytes += n
		}
		return bytes, took
	}
	before, beforeErr := serverUsage("-")
	early, _ := run(*length / 10)
	bytes, took := run(*length)
	after, afterErr := serverUsage("-")
	return figures{
		"Gbit/s": gigabits(bytes, took), moved: float64(early + bytes),
		"allocations/1000 segments": 1000 * 1448 * (after.Mallocs - before.Mallocs) / float64(early+bytes),
	}, errors.Join(err, beforeErr, afterErr)
}

func pingPong() (figures, error) {
	s, err := connect(echoPort)
	var times []float64
	for began, buf := time.Now(), []byte{0}; err == nil && time.Since(began) < *length; {
		sent := time.Now()
		err = s.exchange(buf)
		times = append(times, float64(time.Since(sent))/1000)
	}
	if err != nil {
		return nil, err
	}
	return figures{"µs": median(times)}, nil
}

// inParallel calls f from several threads until it reports false or fails.
func inParallel(f func() (bool, error)) error {
	errs := make([]error, churners)
	var workers sync.WaitGroup
	for i := range errs {
		workers.Go(func() {
			for more := true; more && errs[i] == nil; {
				more, errs[i] = f()
			}
		})
	}
	workers.Wait()
	return errors.Join(errs...)
}

// churn opens connections that each echo one byte.
func churn() (figures, error) {
	var count atomic.Int64
	began := time.Now()
	err := inParallel(func() (bool, error) {
		s, err := connect(echoPort)
		if err != nil {
			return false, err
		}
		defer s.close()
		count.Add(1)
		return time.Since(began) < *length, s.exchange([]byte{0})
	})
	return figures{"connections/s": float64(count.Load()) / time.Since(began).Seconds()}, err
}

func idle() (figures, error) {
	alone, err1 := bulk(sourcePort)
	empty, err2 := serverUsage("g")
	var count atomic.Int64
	err3 := inParallel(func() (bool, error) {
		const localPorts = idleCount / holdPorts
		n := int(count.Add(1)) - 1
		if n >= idleCount {
			return false, nil
		}
		s, err := connectFrom(2000+n%localPorts, firstHoldPort+n/localPorts)
		if err != nil {
			return false, err
		}
		// Asking for quick ACKs sends one that is pending.
		if _, err := s.move(unix.Read, []byte{0}); err != nil || unix.SetsockoptInt(int(s), unix.SOL_TCP, unix.TCP_QUICKACK, 1) != nil {
			return false, cmp.Or(err, errors.ErrUnsupported)
		}
		defer s.close()
		return true, s.leaveSilently()
	})
	full, err4 := serverUsage("g")
	time.Sleep(time.Second) // the collector's own after-effects
	rested, err5 := serverUsage("-")
	time.Sleep(*length)
	later, err6 := serverUsage("-")
	beside, err7 := bulk(sourcePort)
	return figures{
		"bytes each": (full.Heap - empty.Heap) / idleCount, "% CPU idle": 100 * float64(later.CPU-rested.CPU) / float64(*length),
		"% speed beside them": 100 * beside["Gbit/s"] / alone["Gbit/s"],
	}, errors.Join(err1, err2, err3, err4, err5, err6, err7)
}
