// Package demo sends one file across an emulated bottleneck on loopback, once
// for each of several controllers.
package demo

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/vegas-tcp/vegas/internal/lab/runner"
	"github.com/vegas-tcp/vegas/internal/net/emu"
	"github.com/vegas-tcp/vegas/internal/service/client"
	"github.com/vegas-tcp/vegas/internal/service/endpoint"
	"github.com/vegas-tcp/vegas/internal/service/server"
	"github.com/vegas-tcp/vegas/internal/service/session"
	"github.com/vegas-tcp/vegas/internal/service/transfer"
	"github.com/vegas-tcp/vegas/netem"
)

// The default experiment. The buffer is one and a half times what the path
// holds, and the file takes over four seconds, enough for NewReno to refill it.
const (
	Netem     = "rate 20mbit delay 20ms queue 100"
	NetemBack = "delay 20ms"
	Bytes     = 10 << 20
)

// Controllers are those that the demo compares by default.
func Controllers() []string { return []string{"vegas-x", "vegas", "newreno", "cubic", "bbr3"} }

// Outcome is one controller's transfer.
type Outcome struct {
	session.SenderStats
	Seconds float64 `json:"seconds"`
	Goodput float64 `json:"goodput_bps"`
	// The delays are of packets at the bottleneck, in milliseconds.
	QueueP50 float64 `json:"queue_delay_p50_ms"`
	QueueP95 float64 `json:"queue_delay_p95_ms"`
	Drops    int64   `json:"drops"`
	// link holds the bottleneck's figures for a report.
	link   runner.Link
	series *runner.Series
}

// Demo is a file to send, in a temporary folder.
type Demo struct {
	dir     string
	listing *transfer.Listing
}

// New makes a file of random bytes.
func New(ctx context.Context, bytes int64) (*Demo, error) {
	dir, err := os.MkdirTemp("", "vegas-demo-")
	if err != nil {
		return nil, fmt.Errorf("%w: set TMPDIR to a writable folder", err)
	}
	d := &Demo{dir: dir}
	if err := d.prepare(ctx, bytes); err != nil {
		d.Close()
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		return nil, fmt.Errorf("%w: set TMPDIR to a folder with more room", err)
	}
	return d, nil
}

func (d *Demo) prepare(ctx context.Context, bytes int64) error {
	f, err := os.Create(filepath.Join(d.dir, "sample"))
	if err != nil {
		return err
	}
	const step = 1 << 20 // small enough to notice a signal soon
	for left := bytes; left > 0 && err == nil; left -= step {
		_, err = io.CopyN(f, rand.Reader, min(left, step))
		err = cmp.Or(err, ctx.Err())
	}
	if err = cmp.Or(err, f.Close()); err != nil {
		return err
	}
	source, err := transfer.Local(f.Name(), "")
	if err == nil {
		d.listing, err = transfer.List(ctx, source)
	}
	return err
}

// Close removes the files.
func (d *Demo) Close() { _ = os.RemoveAll(d.dir) }

// Run sends the file to a new daemon, across a new path as o describes it.
func (d *Demo) Run(ctx context.Context, o endpoint.Options, watch client.Watcher) (Outcome, error) {
	key := session.NewKey()
	inbox, err := os.MkdirTemp(d.dir, "")
	if err != nil {
		return Outcome{}, err
	}
	defer func() { _ = os.RemoveAll(inbox) }()
	root, err := os.OpenRoot(inbox)
	if err != nil {
		return Outcome{}, err
	}
	defer root.Close()
	far, err := endpoint.Listen("127.0.0.1:0", endpoint.Options{Profile: o.Profile, NoOffload: o.NoOffload, BufferMemory: o.BufferMemory, Logger: o.Logger})
	if err != nil {
		return Outcome{}, err
	}
	defer far.Close()
	near, err := client.New(far.Address, key, o)
	if err != nil {
		return Outcome{}, err
	}
	defer near.Close()
	services, err := server.Start(server.Config{Key: &key, Dir: root, Logger: slog.New(slog.DiscardHandler)}, far.Stack)
	if err != nil {
		return Outcome{}, err
	}
	defer services.Stop()

	var series *runner.Series
	result, err := near.Send(ctx, d.listing, false, func(conn transfer.Conn, p *transfer.Progress) func() {
		stopSampling, stopWatching := runner.Watch(sampler(conn, near.Emulator)), func() {}
		if watch != nil {
			stopWatching = watch(conn, p)
		}
		return func() {
			series = stopSampling()
			stopWatching()
		}
	})
	if err != nil {
		return Outcome{}, err
	}
	outcome := Outcome{SenderStats: result.SenderStats, Seconds: result.Seconds, Goodput: result.Goodput(), series: series}
	if near.Emulator != nil {
		path, _ := near.Emulator.Stats()
		outcome.QueueP50, outcome.QueueP95 = milliseconds(path.QueueDelayMedian), milliseconds(path.QueueDelayP95)
		outcome.Drops = path.Drops
		outcome.link = linkFigures(path, series)
	}
	return outcome, result.Err()
}

// linkFigures takes the utilization from the series, which covers the transfer without its handshakes.
func linkFigures(path netem.Stats, series *runner.Series) runner.Link {
	figures := runner.Link{
		DelayMean: milliseconds(path.QueueDelayMean), DelayMedian: milliseconds(path.QueueDelayMedian), DelayP95: milliseconds(path.QueueDelayP95),
		Packets: float64(path.Served + path.Drops), Drops: float64(path.Drops),
	}
	if series == nil {
		return figures
	}
	end := len(series.Seconds) - 1
	first, last := series.Links[0][0], series.Links[0][end]
	usage := emu.Usage{Carried: last.Carried - first.Carried, Capacity: last.Capacity - first.Capacity}
	if usage.Capacity > 0 {
		figures.Utilization = usage.Share()
		figures.Capacity = 8 * usage.Capacity / (series.Seconds[end] - series.Seconds[0])
	}
	return figures
}

// sampler reads a sender and its path, which may be nil.
func sampler(conn transfer.Conn, emulator *netem.Link) func() (runner.FlowSample, runner.LinkSample) {
	return func() (runner.FlowSample, runner.LinkSample) {
		var path netem.Stats
		if emulator != nil {
			path, _ = emulator.Stats()
		}
		s := conn.Stats()
		return runner.FlowSample{Bytes: s.BytesAcked, Window: s.Window, RTT: milliseconds(s.RTT)},
			runner.LinkSample{
				Busy: path.Busy.Seconds(), Carried: float64(path.CarriedBytes), Capacity: float64(path.CapacityBytes),
				Sent: path.Served, Waited: path.QueueDelayMean.Seconds() * float64(path.Served), Drops: path.Drops,
			}
	}
}

// Suite presents transfers of so many bytes across a path as a bench result, for a report.
func Suite(outcomes []Outcome, bytes int64, path endpoint.Options) *runner.Suite {
	title := fmt.Sprintf("one file across %q out and %q back", path.Netem, path.NetemBack)
	result := &runner.Result{Version: runner.Version, Scenario: "demo", Title: title, Mode: string(runner.Live), Seed: path.Seed}
	var runs []runner.Run
	for _, o := range outcomes {
		link := o.link
		link.Name = "link1"
		flow := runner.Flow{
			Name: "file", Traffic: "bulk", CC: o.Controller, Bytes: float64(bytes), Seconds: o.Seconds, Goodput: o.Goodput, RTT: float64(o.MeanRTT) / 1000,
			RetransmittedBytes: float64(o.BytesRetransmitted), RetransmittedSegments: float64(o.SegmentsRetransmitted), Timeouts: float64(o.Timeouts),
		}
		result.Cases = append(result.Cases, runner.Case{Params: map[string]string{"cc": o.Controller}})
		figures := runner.Figures{Flows: []runner.Flow{flow}, Link: link, Links: []runner.Link{link}, Jain: 1}
		runs = append(runs, runner.Run{Seed: path.Seed, Figures: figures, Details: runner.Details{Series: o.series}})
	}
	return &runner.Suite{Scenarios: []*runner.Result{result.Fill(runs)}}
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
