package stack_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vegas-tcp/vegas/netem"
	"github.com/vegas-tcp/vegas/stack"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// jumpyClock is a synctest bubble's time on a busy machine: now and then a
// reading comes late, as if the thread had lost its core. Plain virtual time
// stands still within a call, and so hides what can happen between two readings.
type jumpyClock struct {
	mu     sync.Mutex
	origin time.Time
	random *rand.Rand
}

func (c *jumpyClock) Now() clock.Instant {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.random.IntN(20) == 0 {
		c.origin = c.origin.Add(-time.Duration(c.random.Int64N(int64(2 * time.Millisecond))))
	}
	return clock.Instant(time.Since(c.origin))
}

func (c *jumpyClock) Granularity() time.Duration { return time.Nanosecond }

func (c *jumpyClock) NewTimer(fire func()) clock.Timer {
	t := &jumpyTimer{jumpyClock: c, timer: time.NewTimer(time.Hour), closed: make(chan struct{})}
	go func() {
		for {
			select {
			case <-t.timer.C:
				fire()
			case <-t.closed:
				return
			}
		}
	}()
	t.timer.Stop()
	return t
}

type jumpyTimer struct {
	*jumpyClock
	timer  *time.Timer
	closed chan struct{}
	once   sync.Once
}

func (t *jumpyTimer) Set(at clock.Instant) {
	if t.timer.Stop(); at != clock.Never {
		t.timer.Reset(at.Sub(t.Now()))
	}
}

func (t *jumpyTimer) Close() { t.once.Do(func() { close(t.closed) }) }

func TestNoCallSleepsThroughItsWakeUp(t *testing.T) {
	content := make([]byte, 4<<20)
	for seed := range uint64(96) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				jumpy := &jumpyClock{origin: time.Now().Add(-time.Second), random: rand.New(rand.NewPCG(seed, 0))}
				a, b, err := netem.Pair(netem.Config{Out: "delay 1ms", Back: "delay 1ms", Clock: jumpy}, link.Info{MTU: 9000, Encapsulated: true})
				config := stack.Config{Clock: jumpy, Controller: []string{"vegas-x", "bbr", "cubic"}[seed%3]}
				if seed%4 == 0 {
					config.Limits.BufferBytes = 256 << 10
				}
				n := &network{client: must(stack.New(must(a, err), config)), server: must(stack.New(b, config))}
				defer n.Close()
				n.listener = must(n.server.Listen(80))
				client, server := n.connect()

				var running sync.WaitGroup
				for _, c := range []*stack.Conn{client, server} {
					must(0, c.SetDeadline(time.Now().Add(time.Hour)))
					running.Go(func() {
						if _, err := c.Write(content); errors.Join(err, c.CloseWrite()) != nil {
							t.Errorf("%v: %+v", err, c.Stats())
						}
					})
					running.Go(func() {
						if got, err := io.Copy(io.Discard, c); err != nil || got != int64(len(content)) {
							t.Errorf("got %d bytes, %v", got, err)
						}
					})
				}
				running.Wait()
			})
		})
	}
}
