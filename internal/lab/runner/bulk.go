package runner

import (
	"math"

	"github.com/vegas-tcp/vegas/internal/net/host"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
)

// bulk is one connection that sends as fast as it may.
type bulk struct {
	*flow
	host   *host.Host
	conn   *host.Endpoint
	unsent int64
}

func newBulk(f *flow) workload {
	b := &bulk{flow: f, unsent: f.Bytes}
	if !f.Sized() {
		b.unsent = math.MaxInt64
	}
	b.host = f.listen(func(e *host.Endpoint) {
		e.Notify = func(tcp.Events) {
			if f.delivered += f.world.drain(e); f.delivered == f.Bytes && f.Sized() {
				f.end()
			}
		}
	})
	return b
}

func (b *bulk) start() {
	b.conn, _ = b.dial(b.host) // the host's first connection cannot meet a limit
	b.conn.Notify = func(tcp.Events) {
		if err := b.conn.Err(); err != nil {
			b.broke(err)
		}
		b.unsent -= b.world.write(b.conn, b.unsent)
	}
}

func (b *bulk) sender() (tcp.Stats, bool) {
	if b.conn == nil || b.conn.State() == tcp.Closed {
		return tcp.Stats{}, false
	}
	return b.conn.Stats(), true
}

func (b *bulk) stop(r *Flow) {
	if b.conn == nil {
		return
	}
	s := b.conn.Stats()
	r.CC, r.Recovery, r.RTT = s.Controller, s.Recovery, milliseconds(s.MeanRTT)
	r.addCounts(s.Counts)
	b.conn.Abort()
}
