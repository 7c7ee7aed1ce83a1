package sharedcm

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/vegas-tcp/vegas/cc/cm"
	"github.com/vegas-tcp/vegas/internal/net/host"
	"github.com/vegas-tcp/vegas/stack"
)

// backlog is how many messages a client may leave unread before it is dropped.
const backlog = 16 * MaxFlows

// client is one program's connection. Its fields are guarded by the stack's lock.
type client struct {
	reach Reach
	flows map[uint64]*served
	out   []Message
	// wake tells the writer of output.
	wake chan struct{}
	drop func()
}

type served struct {
	*cm.Flow
	// rateAt is where in out its Rate waits, counted from 1. A newer one takes its place.
	rateAt int
}

// Reach says where a stack's probes can go.
type Reach struct {
	// Port is where responders are, unless the client says.
	Port uint16
	// Peer, if set, gives the present address of the link's only peer. A link to a name does not know it.
	Peer func() netip.AddrPort
}

// Serve reads in and answers on c, until either end goes, and then closes the client's flows.
func Serve(s *stack.Stack, reach Reach, c net.Conn, in io.Reader) {
	ctx, drop := context.WithCancel(context.Background())
	defer drop()
	context.AfterFunc(ctx, func() { _ = c.Close() })
	cl := &client{reach: reach, flows: map[uint64]*served{}, wake: make(chan struct{}, 1), drop: drop}
	go cl.write(ctx, s, c)
	Read(in, func(m *Message) {
		s.WithHost(func(h *host.Host) {
			h.Manage(func(now time.Duration, manager *cm.Manager) { cl.handle(now, h, manager, m) })
		})
	})
	s.WithHost(func(h *host.Host) {
		h.Do(func() {
			for _, f := range cl.flows {
				f.Close()
			}
		})
	})
}

func (cl *client) write(ctx context.Context, s *stack.Stack, c net.Conn) {
	defer cl.drop()
	buffered := bufio.NewWriter(c)
	lines := json.NewEncoder(buffered)
	for batch := []Message(nil); buffered.Flush() == nil; {
		select {
		case <-cl.wake:
		case <-s.Done():
			return
		case <-ctx.Done():
			return
		}
		s.WithHost(func(*host.Host) {
			batch, cl.out = cl.out, batch[:0]
			for _, m := range batch {
				if f := cl.flows[m.Flow]; f != nil {
					f.rateAt = 0
				}
			}
		})
		for i := range batch {
			_ = lines.Encode(&batch[i]) // Flush reports it
		}
	}
}

func (cl *client) send(m Message) {
	if len(cl.out) == backlog {
		cl.drop()
		return
	}
	cl.out = append(cl.out, m)
	select {
	case cl.wake <- struct{}{}:
	default:
	}
}

func (cl *client) handle(now time.Duration, h *host.Host, manager *cm.Manager, m *Message) {
	switch f := cl.flows[m.Flow]; {
	case m.Op == Received:
		h.Responder().Notify(now, netip.AddrPortFrom(m.Host, 0), m.Bytes)
	case m.Op == Open:
		if err := cl.open(now, h, manager, m); err != nil {
			cl.send(Message{Op: Reply, Flow: m.Flow, Error: err.Error()})
		}
	case f == nil:
	case m.Op == Query:
		cl.send(estimate(Reply, m.Flow, f.Query()))
	case m.Op == Request:
		f.Request()
	case m.Op == Notify:
		f.Notify(now, m.Bytes)
	case m.Op == Update:
		f.Update(now, cm.Feedback{Sent: m.Bytes, Received: m.Arrived, Congestion: m.Congestion, RTT: m.RTT})
	case m.Op == Close:
		f.Close()
		delete(cl.flows, m.Flow)
	}
}

func (cl *client) open(now time.Duration, h *host.Host, manager *cm.Manager, m *Message) (err error) {
	id, to := m.Flow, netip.AddrPortFrom(m.Host.Unmap(), cmp.Or(m.Port, cl.reach.Port))
	peer := h.Peer()
	if cl.reach.Peer != nil {
		peer = cl.reach.Peer()
	}
	switch {
	case cl.flows[id] != nil || len(cl.flows) == MaxFlows:
		return fmt.Errorf("a program may have %d flows, each with its own number: close some", MaxFlows)
	case m.OwnFeedback:
		to = netip.AddrPortFrom(to.Addr(), 0)
	case peer.IsValid() && peer.Addr() != to.Addr():
		return fmt.Errorf("this manager reaches only its peer, %v: use a daemon with --listen", peer.Addr())
	case peer.IsValid():
		to = h.Peer() // the stack's own connections share a window under this address
	case h.Peer().IsValid():
		return errors.New("this manager has not found its peer yet: wait until the tunnel is up")
	case to.Port() == 0:
		return errors.New("this manager has no UDP port to probe from: use a daemon with --listen")
	}
	f := new(served)
	f.Flow, err = manager.Open(now, to, cm.Options{
		Weight: m.Weight, Controller: m.Controller,
		OnGrant: func(time.Duration) { cl.send(Message{Op: Grant, Flow: id}) },
		OnRate: func(_ time.Duration, e cm.Estimate) {
			if f.rateAt > 0 {
				cl.out[f.rateAt-1] = estimate(Rate, id, e)
			} else if cl.send(estimate(Rate, id, e)); len(cl.out) < backlog {
				f.rateAt = len(cl.out)
			}
		},
	})
	if err == nil {
		cl.flows[id] = f
		cl.send(estimate(Reply, id, f.Query()))
	}
	return err
}
