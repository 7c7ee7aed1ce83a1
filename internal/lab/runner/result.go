package runner

import (
	"reflect"
	"strings"
	"time"

	"github.com/vegas-tcp/vegas/internal/lab/scenario"
	"github.com/vegas-tcp/vegas/internal/net/emu"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
)

// Version is that of the results' JSON. Keys may be added without changing it.
const Version = 1

// Flow holds one flow's figures. Counts are floats, since they may be means.
type Flow struct {
	Name     string `json:"name"`
	Traffic  string `json:"traffic"`
	CC       string `json:"cc"`
	Recovery string `json:"recovery,omitempty"`

	Bytes                 float64 `json:"bytes"`
	Seconds               float64 `json:"seconds"`
	Goodput               float64 `json:"goodput_bps"`
	RetransmittedBytes    float64 `json:"retransmitted_bytes"`
	RetransmittedSegments float64 `json:"retransmitted_segments"`
	Timeouts              float64 `json:"timeouts"`
	TimeoutSeconds        float64 `json:"timeout_seconds"`
	RTT                   float64 `json:"rtt_mean_ms"`

	// Completed counts the transfers that ended, and the times are theirs.
	Completed        float64 `json:"completed"`
	CompletionMean   float64 `json:"completion_mean_ms"`
	CompletionMedian float64 `json:"completion_p50_ms"`
	CompletionP95    float64 `json:"completion_p95_ms"`
	// Unfinished counts those that were still under way at the end, and so have no time.
	Unfinished float64 `json:"unfinished"`
	// Latency is a keystroke's echo, or a UDP packet's one-way delay.
	LatencyMean float64 `json:"latency_mean_ms"`
	LatencyP95  float64 `json:"latency_p95_ms"`
	// Loss is the share of UDP packets that never arrived. One that was on its way at the end is not lost.
	Loss float64 `json:"loss"`
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func (r *Flow) addCounts(c tcp.Counts) {
	r.RetransmittedBytes += float64(c.BytesRetransmitted)
	r.RetransmittedSegments += float64(c.SegmentsRetransmitted)
	r.Timeouts += float64(c.Timeouts)
	r.TimeoutSeconds += c.TimeoutWait.Seconds()
}

func (r *Flow) setCompletion(mean, median, p95 float64) {
	r.CompletionMean, r.CompletionMedian, r.CompletionP95 = mean, median, p95
}

func (r *Flow) setLatency(h *emu.Histogram) {
	s := h.Summary()
	r.LatencyMean, r.LatencyP95 = milliseconds(s.Mean), milliseconds(s.P95)
}

// Link holds the figures of one direction of a link.
type Link struct {
	Name string `json:"name"`

	// Utilization is the bytes carried over those that the link could have carried.
	Utilization float64 `json:"utilization"`
	// Capacity is the mean of its rate or trace, and zero if it has neither.
	Capacity float64 `json:"capacity_bps"`

	DelayMean   float64 `json:"queue_delay_mean_ms"`
	DelayMedian float64 `json:"queue_delay_p50_ms"`
	DelayP95    float64 `json:"queue_delay_p95_ms"`
	DelayP99    float64 `json:"queue_delay_p99_ms"`
	// The queue is in packets, with the one being sent.
	QueueMin  float64 `json:"queue_min"`
	QueueMean float64 `json:"queue_mean"`
	QueueMax  float64 `json:"queue_max"`
	// Packets were offered. Of the Drops, QueueDrops are congestion's.
	Packets    float64 `json:"packets"`
	Drops      float64 `json:"drops"`
	QueueDrops float64 `json:"queue_drops"`
	Marks      float64 `json:"marks"`
}

func linkResult(name string, s emu.Stats) Link {
	d := s.QueueDelay
	return Link{
		Name: name, Utilization: s.Share(), Capacity: 8 * s.Capacity / max(s.Elapsed, 1).Seconds(),
		DelayMean: milliseconds(d.Mean), DelayMedian: milliseconds(d.Median), DelayP95: milliseconds(d.P95), DelayP99: milliseconds(d.P99),
		QueueMin: float64(s.QueueMin), QueueMean: s.QueueMean, QueueMax: float64(s.QueueMax),
		Packets: float64(s.In.Packets), Drops: float64(s.Drops.Path()), Marks: float64(s.Marked),
		QueueDrops: float64(s.Drops[emu.QueueFull] + s.Drops[emu.OverLimit] + s.Drops[emu.AQM] + s.Drops[emu.Policed]),
	}
}

// Figures are those of one run, or their mean or spread over several.
type Figures struct {
	Flows []Flow `json:"flows"`
	// Link repeats the outward direction of the busiest link.
	Link Link `json:"link"`
	// Links has each link's outward direction, then each one's return, as NAME_back.
	Links []Link `json:"links"`
	// Jain is the fairness index of the bulk flows' goodputs.
	Jain float64 `json:"jain"`
}

// Run is the result of one seed.
type Run struct {
	Seed   uint64            `json:"seed"`
	Params map[string]string `json:"params,omitempty"`
	Figures
	// Measures are in the scenario's order, and nil where the formula has no value.
	Measures []*float64 `json:"measures,omitempty"`
	// Warnings say why the figures may not mean what they seem to.
	Warnings []string `json:"warnings,omitempty"`
	// Host is set for a run in real time.
	Host *Host `json:"host,omitempty"`
	Details
}

// Host says how well the machine kept up with a run in real time.
type Host struct {
	// LatenessP99 is how long after they were due 99% of packets had left the emulator
	// or, if that is later, a constant-rate source. In tc mode, timers stand in for the emulator.
	LatenessP99 float64 `json:"lateness_p99_ms"`
	// Drops were the sockets' or devices', and are no part of the path.
	Drops int64 `json:"drops"`
}

// numbers returns a Flow's or Link's numeric fields by JSON key.
func numbers[T Flow | Link](figures *T) map[string]*float64 {
	fields := map[string]*float64{}
	for field, value := range reflect.ValueOf(figures).Elem().Fields() {
		if number, ok := value.Addr().Interface().(*float64); ok {
			key, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			fields[key] = number
		}
	}
	return fields
}

func jain(values []float64) float64 {
	var sum, squares float64
	for _, v := range values {
		sum, squares = sum+v, squares+v*v
	}
	if squares == 0 {
		return 1
	}
	return sum * sum / (float64(len(values)) * squares)
}

func busiest(links []Link) (index int) {
	for i, l := range links[:len(links)/2] {
		if l.Utilization > links[index].Utilization+1e-9 {
			index = i
		}
	}
	return index
}

// linkNames returns the names of Figures.Links.
func linkNames(s *scenario.Setup) (names []string) {
	for _, suffix := range []string{"", "_back"} {
		for _, l := range s.Links {
			names = append(names, l.Name+suffix)
		}
	}
	return names
}

func (w *world) finish() Run {
	w.sample()
	w.sampler.Close()
	run := Run{Seed: w.seed, Params: paramMap(w.setup.Params), Warnings: w.warnings}
	for i, name := range linkNames(w.setup) {
		stats := w.fabric.stats(i)
		stats.QueueDelay = w.fabric.waits(i).Summary()
		run.Links = append(run.Links, linkResult(name, stats))
	}
	bottleneck := busiest(run.Links)
	run.Link = run.Links[bottleneck]
	run.Details = Details{Series: &w.series, DelayPercentiles: percentiles(w.fabric.waits(bottleneck))}
	var goodputs []float64
	for _, f := range w.flows {
		if f.end(); f.Sized() && f.Stop == 0 && f.result.Completed == 0 && len(w.warnings) == 0 {
			run.Warnings = append(run.Warnings, "flow "+f.Name+" had not finished when the time ran out")
		}
		if run.Flows = append(run.Flows, f.result); f.Traffic == scenario.Bulk {
			goodputs = append(goodputs, f.result.Goodput)
		}
	}
	run.Jain = jain(goodputs)
	w.fabric.judge(&run, w.sourceLateness.Quantile(0.99))
	return run
}

func paramMap(params []scenario.Param) map[string]string {
	if len(params) == 0 {
		return nil
	}
	m := map[string]string{}
	for _, p := range params {
		m[p.Name] = p.Value
	}
	return m
}
