package udp

import (
	"errors"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// socket is a UDP socket that the runtime's poller does not watch. The poller
// always asks about writing too, so every send would wake a thread for nothing
// once its buffer was freed. Here it watches an epoll set that asks only about reading.
type socket struct {
	file, events *os.File
	// raw lends the descriptor, and readable waits.
	raw, readable syscall.RawConn
}

// detach takes over conn's socket, and closes conn.
func detach(conn *net.UDPConn) (s socket, err error) {
	defer conn.Close()
	shared, err := conn.SyscallConn()
	if err != nil {
		return s, err
	}
	fd := -1
	if err := shared.Control(func(old uintptr) { fd, err = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) }); err != nil {
		return s, err
	}
	if err != nil {
		return s, err
	}
	// NewFile hands only non-blocking descriptors to the poller. Calls pass MSG_DONTWAIT.
	err = unix.SetNonblock(fd, false)
	s.file = os.NewFile(uintptr(fd), "udp")
	set, setErr := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if setErr != nil {
		return s, errors.Join(setErr, s.file.Close())
	}
	err = errors.Join(err, unix.SetNonblock(set, true), unix.EpollCtl(set, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN}))
	s.events = os.NewFile(uintptr(set), "udp events")
	s.raw, _ = s.file.SyscallConn() // fails only for a nil file
	s.readable, _ = s.events.SyscallConn()
	if err != nil {
		return s, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *socket) close() error { return errors.Join(s.events.Close(), s.file.Close()) }

// wakeReader interrupts a wait, so that the reader looks at the error queue.
func (s *socket) wakeReader() { _ = s.events.SetReadDeadline(time.Unix(1, 0)) } // fails only once closed
