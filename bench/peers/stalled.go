//go:build linux

package main

import (
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// A connection to stallPort is read at full speed, so that its window grows, and
// then never again. Each one fills its window before the next begins. That is the
// worst order: together they would want ten times the stack's limit.
const (
	stallPort    = 23
	stalledCount = 1000
	stallAfter   = 16 << 20
	// fullAfter is how long a write must wait to show that the window has closed.
	fullAfter = 4 * time.Millisecond
	mebibyte  = 1 << 20
)

func init() {
	works = append(works, work{name: "stalled", contenders: []contender{{"vegas", "vegas", "stall"}}, slow: true})
	loads["stall"] = stall
	services[stallPort] = readThenStall
}

func readThenStall(c net.Conn) {
	buf := make([]byte, bufferSize)
	for total := 0; total < stallAfter; {
		n, err := c.Read(buf)
		if err != nil {
			return
		}
		total += n
	}
	select {}
}

func stall() (figures, error) {
	alone, aloneErr := bulk(discardPort)
	for range stalledCount {
		if err := fillAndLeave(); err != nil {
			return nil, err
		}
	}
	full, fullErr := serverUsage("g")
	beside, besideErr := bulk(discardPort)
	return figures{
		"MiB of heap":         full.Heap / mebibyte,
		"MiB resident, peak":  full.PeakResident / mebibyte,
		"% speed beside them": 100 * beside["Gbit/s"] / alone["Gbit/s"],
	}, errors.Join(aloneErr, fullErr, besideErr)
}

// fillAndLeave writes to a new connection until the server takes no more.
func fillAndLeave() error {
	s, err := connect(stallPort)
	if err != nil {
		return err
	}
	defer s.close()
	timeout := unix.NsecToTimeval(int64(fullAfter))
	if err := unix.SetsockoptTimeval(int(s), unix.SOL_SOCKET, unix.SO_SNDTIMEO, &timeout); err != nil {
		return err
	}
	buf := make([]byte, bufferSize)
	for total := 0; ; {
		n, err := s.move(unix.Write, buf)
		total += n
		switch full := errors.Is(err, unix.EAGAIN); {
		case full && total > stallAfter:
			return s.leaveSilently()
		case err != nil && !full:
			return fmt.Errorf("after %d bytes: %w", total, err)
		}
	}
}
