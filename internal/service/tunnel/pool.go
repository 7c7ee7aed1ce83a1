package tunnel

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/vegas-tcp/vegas/internal/service/session"
)

const (
	// The pool grows from minWarm with each connection that finds it empty. When none has
	// for holdSize, which is about the time from one web page to the next, it shrinks by an eighth each second.
	minWarm, maxWarm = 16, 256
	holdSize         = time.Minute
	// maxDials keeps a burst well inside the far end's limit on handshakes.
	maxDials = session.MaxHandshakes / 4
	// upkeep is how often the pool is checked.
	upkeep = time.Second
)

// pool keeps authenticated sessions ready, which saves a new connection the
// three round trips of TCP, TLS and the request.
type pool struct {
	dialer   *mirror
	counters *Counters
	health   *health
	dials    chan struct{} // one element for each handshake
	wake     signal

	mu              sync.Mutex
	warm            []*session.Conn // oldest first
	target, filling int
	missedAt        time.Time
	// paused says that a dial has failed, and that the keeper has yet to make one that works.
	paused bool
}

func newPool(d session.Dialer, counters *Counters, h *health, log *slog.Logger) *pool {
	return &pool{
		dialer: &mirror{dialer: d, log: log}, counters: counters, health: h, target: minWarm, paused: true,
		dials: make(chan struct{}, maxDials), wake: newSignal(),
	}
}

// run keeps the pool full until ctx ends.
func (p *pool) run(ctx context.Context) {
	var fills sync.WaitGroup
	defer fills.Wait()
	ticker := time.NewTicker(upkeep)
	defer ticker.Stop()
	for {
		for range p.shortfall() {
			fills.Go(func() { p.fill(ctx) })
		}
		select {
		case <-ctx.Done():
			return
		case <-p.wake:
		case <-ticker.C:
			p.trim()
		}
	}
}

// resume takes the session that has shown that the far end is there, and fills up again.
func (p *pool) resume(c *session.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.paused = false
	p.keep(append(p.warm, c))
	p.wake.raise()
}

// shortfall says how many fills to start, and counts them as started.
func (p *pool) shortfall() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.paused || p.health.down() != nil {
		return 0
	}
	n := max(p.target-len(p.warm)-p.filling, 0)
	p.filling += n
	return n
}

func (p *pool) fill(ctx context.Context) {
	c, err := p.dial(ctx)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.filling--
	if err == nil {
		p.keep(append(p.warm, c))
	}
}

func (p *pool) keep(warm []*session.Conn) {
	p.warm = warm
	p.counters.Warm.Store(int64(len(warm)))
}

// trim drops the sessions that have died, and those that demand no longer calls for.
func (p *pool) trim() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.missedAt) > holdSize {
		p.target = max(p.target-p.target/8, minWarm)
	}
	excess := len(p.warm) - p.target
	p.keep(slices.DeleteFunc(p.warm, func(c *session.Conn) bool {
		excess--
		if excess < 0 && alive(c) {
			return false
		}
		c.Abort()
		return true
	}))
}

func alive(c *session.Conn) bool { return c.Stats().State == "ESTABLISHED" }

// flush drops every warm session.
func (p *pool) flush() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.warm {
		c.Abort()
	}
	p.keep(nil)
	p.wake.raise()
}

// take returns a warm session, or nil. The far end may have forgotten it.
func (p *pool) take() *session.Conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.wake.raise()
	for len(p.warm) > 0 {
		c := p.warm[0]
		p.keep(slices.Delete(p.warm, 0, 1))
		if alive(c) {
			return c
		}
		c.Abort()
	}
	p.target = min(p.target+1, maxWarm)
	p.missedAt = time.Now()
	return nil
}

// dial opens a new session.
func (p *pool) dial(ctx context.Context) (*session.Conn, error) {
	select {
	case p.dials <- struct{}{}:
		defer func() { <-p.dials }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	c, err := p.dialer.dial(ctx)
	if err != nil && ctx.Err() == nil {
		p.pause()
	}
	return c, err
}

// pause leaves it to the keeper to find out what is wrong.
func (p *pool) pause() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.paused = true
	p.health.doubted.raise()
}
