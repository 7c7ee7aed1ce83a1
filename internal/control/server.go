package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"runtime"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/node"
	"github.com/vegas-tcp/vegas/internal/share"
	"github.com/vegas-tcp/vegas/internal/tunnel"
	"github.com/vegas-tcp/vegas/internal/version"
	"github.com/vegas-tcp/vegas/netem"
)

// maxRequest holds two of the longest SPECs.
const maxRequest = 4 << 20

// Daemon is what the API shows and changes.
type Daemon struct {
	node    *node.Node
	tunnel  *tunnel.Counters
	serving map[string]string
	started time.Time

	mu      sync.Mutex
	options node.Options
}

// NewDaemon takes a node that has an emulator, and the options that it was started with.
func NewDaemon(n *node.Node, o node.Options, t *tunnel.Counters, serving map[string]string) *Daemon {
	return &Daemon{node: n, options: o, tunnel: t, serving: serving, started: time.Now()}
}

// Routes returns the API.
func (d *Daemon) Routes() *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /v1/status", func(w http.ResponseWriter, _ *http.Request) { answer(w, d.Status()) })
	mux.HandleFunc("GET /v1/conns", func(w http.ResponseWriter, _ *http.Request) { answer(w, d.conns()) })
	mux.HandleFunc("GET "+share.Route, d.serveManager)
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
	c, t := d.node.Counters(), d.tunnel
	out, back := d.node.Emulator.Stats()
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(heap)
	d.mu.Lock()
	defer d.mu.Unlock()
	return Status{
		Version: Version, Build: version.String(), PID: os.Getpid(), Uptime: time.Since(d.started).Seconds(), Serving: d.serving,
		Controller: d.node.Controller(), Netem: d.options.Netem, NetemBack: d.options.NetemBack,
		Connections: c.Connections, HalfOpen: c.HalfOpen, TimeWait: c.TimeWait, BufferBytes: c.BufferBytes,
		Sent: c.BytesSent, Resent: c.BytesRetransmitted, Received: c.BytesReceived, Timeouts: c.Timeouts,
		Dropped: map[string]int64{
			"malformed": c.Malformed, "checksum": c.BadChecksums, "fragment": c.Fragments, "not_ours": c.NotOurs, "listen": c.ListenDrops,
			"socket": d.node.Drops(), "emulated": out.Drops + back.Drops, "overload": out.OverloadDrops + back.OverloadDrops,
		},
		Tunnel:     Tunnel{t.Active.Load(), t.Warm.Load(), t.Opened.Load(), t.Reset.Load(), t.Denied.Load(), t.Failed.Load()},
		Goroutines: runtime.NumGoroutine(), HeapBytes: heap[0].Value.Uint64(),
	}
}

func (d *Daemon) conns() Conns {
	list := Conns{Version: Version, Conns: []Conn{}}
	for _, c := range d.node.Connections() {
		list.Conns = append(list.Conns, Conn{
			ID: c.ID, State: c.State, Local: c.Local.String(), Remote: c.Remote.String(), Label: c.Label, Controller: c.Controller,
			MSS: c.MSS, Window: c.Window, PeerWindow: c.PeerWindow, InFlight: c.InFlight, RTT: c.RTT.Microseconds(), MinRTT: c.MinRTT.Microseconds(),
			Rate: 8 * c.DeliveryRate, PacingRate: 8 * c.PacingRate, Acked: c.BytesAcked, Received: c.BytesReceived,
			Resent: c.SegmentsRetransmitted, Timeouts: c.Timeouts,
		})
	}
	return list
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
		if err := d.node.SetController(c.ID, *c.Controller); err != nil {
			return fmt.Errorf("%w: 'vegasctl conns' lists them", err)
		}
		log.Info("controller changed", slog.Uint64("id", c.ID), slog.String("cc", *c.Controller))
	}
	if c.Netem != nil || c.NetemBack != nil {
		if err := d.node.Emulator.Set(next.Netem, next.NetemBack); err != nil {
			return err
		}
		d.options = next
		log.Info("emulator changed", "netem", next.Netem, "netem_back", next.NetemBack)
	}
	return nil
}
