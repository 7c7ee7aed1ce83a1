package clock

import (
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

var resolution = sync.OnceValue(func() time.Duration {
	var res unix.Timespec
	if err := unix.ClockGetres(unix.CLOCK_MONOTONIC, &res); err != nil {
		return time.Microsecond
	}
	return max(time.Duration(res.Nano()), time.Nanosecond)
})

// fdTimer reads a timerfd through the runtime's poller, which wakes on the
// descriptor at once, where a runtime timer waits for the next millisecond.
type fdTimer struct {
	mu   sync.Mutex
	fd   int // -1 once closed
	file *os.File
}

func newSystemTimer(fire func()) Timer {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		// The fallback reports its coarser granularity, and TCP adapts.
		return newRuntimeTimer(fire)
	}
	t := &fdTimer{fd: fd, file: os.NewFile(uintptr(fd), "timerfd")}
	go func() {
		var expirations [8]byte
		for {
			if _, err := t.file.Read(expirations[:]); err != nil {
				return
			}
			fire()
		}
	}()
	return t
}

func (t *fdTimer) Set(at Instant) {
	var spec unix.ItimerSpec
	if at != Never {
		// A zero value would disarm the timer.
		spec.Value = unix.NsecToTimespec(max(int64(at.Sub(realClock{}.Now())), 1))
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.fd >= 0 {
		_ = unix.TimerfdSettime(t.fd, 0, &spec, nil) // fails only on a bad descriptor or value
	}
}

// Granularity is the kernel's default timer slack.
func (t *fdTimer) Granularity() time.Duration { return max(50*time.Microsecond, resolution()) }

func (t *fdTimer) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.fd >= 0 {
		t.fd = -1
		_ = t.file.Close() // nothing was written, so nothing can be lost
	}
}
