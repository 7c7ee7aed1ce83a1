// Package runner runs scenarios on the real stack and the real emulator, and
// sums up the results. In the simulator both run on a virtual clock, so a seed
// fixes every byte of the output.
package runner

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/vegas-tcp/vegas/internal/lab/scenario"
	"github.com/vegas-tcp/vegas/internal/net/capture"
	"github.com/vegas-tcp/vegas/internal/net/emu"
	"github.com/vegas-tcp/vegas/internal/net/host"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// A seed is split into separate streams, so that changing one part of a
// scenario leaves the random choices of the others as they were.
type stream uint64

const (
	forLinks stream = iota
	forStarts
	forHosts
	forTraffic
)

func random(seed uint64, s stream, index int) *rand.Rand {
	var key [32]byte
	for i, word := range []uint64{seed, uint64(s), uint64(index)} {
		binary.LittleEndian.PutUint64(key[8*i:], word)
	}
	return rand.New(rand.NewChaCha8(key))
}

func mix(seed uint64, s stream, index int) uint64 { return random(seed, s, index).Uint64() }

// trial is what a run is made from.
type trial struct {
	setup   *scenario.Setup
	seed    uint64
	capture *capture.Files
}

// world is one run. Everything in it happens in callbacks of its clock, one at a time.
type world struct {
	trial
	clock   clock.Clock
	origin  clock.Instant
	fabric  fabric
	flows   []*flow
	series  Series
	sampler clock.Timer
	// unfinished counts the sized flows that have not yet delivered their bytes.
	unfinished int
	over       bool
	warnings   []string
	// sourceLateness is how long after they were due constant-rate packets were sent.
	sourceLateness emu.Histogram
	// zeros is what senders write, and scratch is where receivers read to.
	zeros, scratch []byte
}

// flow is a workload, its hosts' links and its running figures.
type flow struct {
	*scenario.Flow
	world *world
	index int
	// links are the sender's and the receiver's.
	links [2]link.Link
	// site is the flow whose links and hosts it uses: itself, unless it shares a Congestion Manager.
	site  *flow
	hosts [2]*host.Host
	// workload is set by the fabric if the flow is the kernel's.
	workload workload
	// started and ended bound its lifetime. Each is Never until it happens.
	started, ended clock.Instant
	// delivered is the payload that the receiver has taken, in order.
	delivered int64
	result    Flow
}

// A workload is the applications at both ends of a flow.
type workload interface {
	start()
	// stop ends it, and adds its own figures to the result.
	stop(*Flow)
	// sender returns its main connection's state, if it has one.
	sender() (tcp.Stats, bool)
}

// A fabric carries the flows' packets.
type fabric interface {
	// connect returns the links of a flow's sender and receiver.
	connect(f *flow) ([2]link.Link, error)
	// start is called as the run's time begins.
	start()
	// stats returns a link's figures so far, by its index in Figures.Links. It may leave out percentiles.
	stats(link int) emu.Stats
	// waits returns the queueing delays behind those figures.
	waits(link int) *emu.Histogram
	resetStats()
	// drained is called at intervals once the flows have stopped. It reports
	// whether all that they sent has arrived or been dropped.
	drained() bool
	// judge adds what is known of how well the host kept up, given how late the sources were.
	judge(run *Run, sources time.Duration)
}

// newWorld wires all flows, but leaves it to begin to start the time.
func newWorld(t trial, c clock.Clock, fabric fabric) (*world, error) {
	setup := t.setup
	w := &world{trial: t, clock: c, fabric: fabric, zeros: make([]byte, 256<<10), scratch: make([]byte, 64<<10)}
	for i := range setup.Flows {
		f := &flow{Flow: &setup.Flows[i], world: w, index: i, started: clock.Never, ended: clock.Never}
		w.flows = append(w.flows, f)
		if f.site = w.flows[setup.SiteOf(i)]; f.site == f {
			var err error
			if f.links, err = fabric.connect(f); err != nil {
				return nil, err
			}
			if f.Kernel != "" {
				continue
			}
			f.links[0] = t.capture.Tap(f.links[0], c)
		}
		if f.Datagrams {
			f.workload = newManagedUDP(f)
		} else {
			f.workload = workloads[f.Traffic](f)
		}
	}
	return w, nil
}

func (w *world) begin() {
	setup := w.setup
	w.fabric.start()
	w.origin = w.clock.Now()
	for _, f := range w.flows {
		w.schedule(f)
	}
	if setup.Warmup > 0 {
		w.at(setup.Warmup, w.endWarmup)
	}
	w.at(setup.Time, func() { w.over = true })
	w.startSampling()
}

var workloads = map[scenario.Traffic]func(*flow) workload{
	scenario.Bulk:          newBulk,
	scenario.UDP:           newConstantRate,
	scenario.Web:           func(f *flow) workload { return newDialogues(f, webScript) },
	scenario.Conversations: func(f *flow) workload { return newDialogues(f, conversationScript) },
}

// at calls f once, at a time counted from the start of the run.
func (w *world) at(t time.Duration, f func()) {
	var timer clock.Timer
	timer = w.clock.NewTimer(func() {
		timer.Close()
		f()
	})
	timer.Set(w.origin.Add(t))
}

func (w *world) elapsed() time.Duration { return w.clock.Now().Sub(w.origin) }

func (w *world) schedule(f *flow) {
	// Flows that start on the same instant fall into step, which no real ones do.
	jitter := time.Duration(random(w.seed, forStarts, f.index).Float64() * float64(w.setup.Jitter))
	w.at(f.Start+jitter, func() {
		f.started = w.clock.Now()
		f.workload.start()
	})
	if f.Stop > 0 {
		w.at(f.Stop+jitter, f.end)
	}
	if f.Sized() {
		w.unfinished++
	}
}

// end closes the flow's lifetime, and takes its figures.
func (f *flow) end() {
	if f.ended != clock.Never {
		return
	}
	w := f.world
	f.ended = w.clock.Now()
	f.result = Flow{Name: f.Name, Traffic: string(f.Traffic), CC: "none", Bytes: float64(f.delivered)}
	if f.Controller != nil {
		f.result.CC = f.Controller.String()
	}
	if f.started < f.ended {
		f.result.Seconds = f.ended.Sub(f.started).Seconds()
		f.result.Goodput = 8 * f.result.Bytes / f.result.Seconds
	}
	if ms := 1000 * f.result.Seconds; f.Sized() && f.delivered == f.Bytes {
		f.result.Completed = 1
		f.result.setCompletion(ms, ms, ms)
	} else if f.Sized() {
		f.result.Unfinished = 1
	}
	f.workload.stop(&f.result)
	if f.Sized() {
		w.unfinished--
		w.over = w.over || w.unfinished == 0 && w.setup.EndsEarly()
	}
}

// broke ends a flow whose connection has failed.
func (f *flow) broke(err error) {
	if w := f.world; f.ended == clock.Never && w.elapsed() < w.setup.Time {
		w.warnings = append(w.warnings, "flow "+f.Name+" broke: "+err.Error())
		f.end()
	}
}

// addr is the address of the flow's sender (0) or receiver (1).
func (f *flow) addr(end int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(100 + 100*end + f.site.index>>8), byte(f.site.index), 2})
}

// write queues as many as it can of n bytes, and returns how many.
func (w *world) write(e *host.Endpoint, n int64) int64 {
	var done int64
	for done < n {
		want := min(n-done, int64(len(w.zeros)))
		wrote, _ := e.Write(w.zeros[:want]) // a dead connection shows in the figures
		if done += int64(wrote); int64(wrote) < want {
			break
		}
	}
	return done
}

// drain reads all that has arrived, and returns how much.
func (w *world) drain(e *host.Endpoint) (total int64) {
	for n := len(w.scratch); n == len(w.scratch); total += int64(n) {
		n, _ = e.Read(w.scratch)
	}
	return total
}

// simulate makes one run in virtual time.
func simulate(ctx context.Context, t trial) (Run, error) {
	var virtual clock.Virtual
	w, err := newWorld(t, &virtual, newNetwork(&virtual, t))
	if err != nil {
		return Run{}, err
	}
	// One step can take milliseconds, so each of them looks at this flag, which is cheaper than the context.
	var interrupted atomic.Bool
	stopWatching := context.AfterFunc(ctx, func() { interrupted.Store(true) })
	defer stopWatching()
	runUntil := func(done *bool) {
		for !*done && !interrupted.Load() {
			virtual.Step() // the timer that sets done is always armed
		}
	}

	w.begin()
	runUntil(&w.over)
	run := w.finish()
	settled := false
	w.awaitDatagrams(&run, simulatedPatience, func() { settled = true })
	runUntil(&settled)
	w.forgetConnections()
	return run, context.Cause(ctx)
}
