package control

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/netip"
	"os"
	"runtime"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/service/endpoint"
	"github.com/vegas-tcp/vegas/internal/service/sharedcm"
	"github.com/vegas-tcp/vegas/internal/service/tunnel"
	"github.com/vegas-tcp/vegas/internal/sys/version"
	"github.com/vegas-tcp/vegas/netem"
)

// maxRequest holds two of the longest SPECs.
const maxRequest = 4 << 20

// Daemon is what the API shows and changes.
type Daemon struct {
	// Near is nil in a server. It is set before the API is used.
	Near *NearEnd

	stacks  []*endpoint.Endpoint
	tunnel  *tunnel.Counters
	serving map[string]string
	started time.Time

	mu      sync.Mutex
	options endpoint.Options
}

// NearEnd tells what changes while the near end of a tunnel runs.
type NearEnd struct {
	// Describe completes a status.
	Describe func(*Status)
	// Peer returns the far end's present address.
	Peer func() netip.AddrPort
}

// NewDaemon takes endpoints that have emulators, and the options that they were started with.
func NewDaemon(stacks []*endpoint.Endpoint, o endpoint.Options, t *tunnel.Counters, serving map[string]string) *Daemon {
	return &Daemon{stacks: stacks, options: o, tunnel: t, serving: serving, started: time.Now()}
}

// Routes returns the API.
func (d *Daemon) Routes() *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /v1/status", func(w http.ResponseWriter, _ *http.Request) { answer(w, d.Status()) })
	mux.HandleFunc("GET /v1/conns", func(w http.ResponseWriter, _ *http.Request) { answer(w, d.conns()) })
	mux.HandleFunc("GET "+sharedcm.Route, d.serveManager)
	mux.HandleFunc("POST /v1/set", func(w http.ResponseWriter, r *http.Request) {
		var change Change
		in := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest))
		in.DisallowUnknownFields()
		err := in.Decode(&change)
		if err == nil {
			err = d.apply(change)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		answer(w, d.Status())
	})
	return mux
}

func answer[T Status | Conns](w http.ResponseWriter, v T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(v) // the client has gone
}

// Status describes the daemon now.
func (d *Daemon) Status() Status {
	t, heap := d.tunnel, []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(heap) // the first is zero until there has been a collection
	d.mu.Lock()
	defer d.mu.Unlock()
	s := Status{
		Version: Version, Build: version.String(), PID: os.Getpid(), Uptime: time.Since(d.started).Seconds(), Serving: maps.Clone(d.serving),
		Controller: d.stacks[0].Controller(), Netem: d.options.Netem, NetemBack: d.options.NetemBack, Dropped: map[string]int64{},
		Tunnel: Tunnel{
			Active: t.Active.Load(), Warm: t.Warm.Load(), Opened: t.Opened.Load(),
			Reset: t.Reset.Load(), Denied: t.Denied.Load(), Failed: t.Failed.Load(),
		},
		Goroutines: runtime.NumGoroutine(), HeapBytes: cmp.Or(heap[0].Value.Uint64(), heap[1].Value.Uint64()),
	}
	s.BufferLimit = d.options.Limits().BufferBytes
	s.UDP = udpOf(&t.Datagrams)
	for _, n := range d.stacks {
		s.add(n)
	}
	if d.Near != nil {
		d.Near.Describe(&s)
	}
	return s
}

func (s *Status) add(n *endpoint.Endpoint) {
	c := n.Counters()
	s.Connections += c.Connections
	s.HalfOpen += c.HalfOpen
	s.TimeWait += c.TimeWait
	s.BufferBytes += c.BufferBytes
	s.Sent += c.BytesSent
	s.Resent += c.BytesRetransmitted
	s.Received += c.BytesReceived
	s.Timeouts += c.Timeouts
	out, back := n.Emulator.Stats()
	for cause, packets := range map[string]int64{
		"malformed": c.Malformed, "checksum": c.BadChecksums, "fragment": c.Fragments, "not_ours": c.NotOurs, "listen": c.ListenDrops,
		"socket": n.Drops(), "emulated": out.Drops + back.Drops, "overload": out.OverloadDrops + back.OverloadDrops,
	} {
		s.Dropped[cause] += packets
	}
}

// conns interleaves the IDs of the stacks, each of which counts from 1.
func (d *Daemon) conns() Conns {
	list := Conns{Version: Version, Conns: []Conn{}}
	for i, n := range d.stacks {
		for _, c := range n.Connections() {
			if d.Near != nil {
				c.Remote = d.Near.Peer()
			}
			list.Conns = append(list.Conns, Conn{
				ID: (c.ID-1)*uint64(len(d.stacks)) + uint64(i) + 1, State: c.State, Local: c.Local.String(), Remote: c.Remote.String(), Label: c.Label, Controller: c.Controller,
				MSS: c.MSS, Window: c.Window, PeerWindow: c.PeerWindow, InFlight: c.InFlight, RTT: c.RTT.Microseconds(), MinRTT: c.MinRTT.Microseconds(),
				Rate: 8 * c.DeliveryRate, PacingRate: 8 * c.PacingRate, Acked: c.BytesAcked, Received: c.BytesReceived,
				Resent: c.SegmentsRetransmitted, Timeouts: c.Timeouts,
			})
		}
	}
	return list
}

// setController takes a spec that has been checked.
func (d *Daemon) setController(id uint64, spec string) error {
	if count := uint64(len(d.stacks)); id != 0 {
		if d.stacks[(id-1)%count].SetController((id-1)/count+1, spec) != nil {
			return fmt.Errorf("there is no connection %d: 'vegasctl conns' lists them", id)
		}
		return nil
	}
	for _, n := range d.stacks {
		if err := n.SetController(0, spec); err != nil {
			return err
		}
	}
	return nil
}

func (d *Daemon) apply(c Change) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	next := d.options
	for from, to := range map[*string]*string{c.Netem: &next.Netem, c.NetemBack: &next.NetemBack} {
		if from != nil {
			*to = *from
		}
	}
	if c.ID != 0 && c.Controller == nil {
		return errors.New("a connection's ID goes only with a controller: the emulator acts on all connections")
	}
	if err := errors.Join(netem.Check(next.Netem), netem.Check(next.NetemBack)); err != nil {
		return fmt.Errorf("netem: %w", err)
	}
	log := d.options.Logger
	if c.Controller != nil {
		if err := cc.Check(*c.Controller); err != nil {
			return err
		}
		if err := d.setController(c.ID, *c.Controller); err != nil {
			return err
		}
		log.Info("controller changed", slog.Uint64("id", c.ID), slog.String("cc", *c.Controller))
	}
	if c.Netem != nil || c.NetemBack != nil {
		for _, n := range d.stacks {
			if err := n.Emulator.Set(next.Netem, next.NetemBack); err != nil {
				return err
			}
		}
		d.options = next
		log.Info("emulator changed", "netem", next.Netem, "netem_back", next.NetemBack)
	}
	return nil
}
