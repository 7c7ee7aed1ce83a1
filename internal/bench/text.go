package bench

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/vegas-tcp/vegas/internal/printable"
	"github.com/vegas-tcp/vegas/internal/scenario"
)

// Number writes v with about three significant digits, and never an exponent.
func Number(v float64) string {
	decimals := 0
	if size := math.Abs(v); size > 0 && v != math.Trunc(v) {
		decimals = min(max(2-int(math.Floor(math.Log10(size))), 0), 4)
	}
	return strconv.FormatFloat(v, 'f', decimals, 64)
}

func withSpread(mean, stdDev float64) string {
	if stdDev <= math.Abs(mean)/2000 {
		return Number(mean)
	}
	_, fraction, _ := strings.Cut(Number(mean), ".")
	return Number(mean) + " ± " + strconv.FormatFloat(stdDev, 'f', max(len(fraction), min(1, int(1/stdDev))), 64)
}

// Label names a case by its swept values.
func (c *Case) Label() string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(c.Params)) {
		parts = append(parts, name+"="+c.Params[name])
	}
	// A sweep may say how its cases are called.
	return cmp.Or(c.Params["label"], strings.Join(parts, " "))
}

// table prints aligned rows, without the columns that are empty in every row.
type table [][]string

func (t *table) add(cells ...string) { *t = append(*t, cells) }

func (t table) write(w io.Writer) {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range t {
		for i, cell := range row {
			if slices.ContainsFunc(t[1:], func(r []string) bool { return r[i] != "" }) {
				fmt.Fprint(columns, printable.Line(cell), "\t")
			}
		}
		fmt.Fprintln(columns)
	}
	_ = columns.Flush() // it writes to memory
	for line := range strings.Lines(text.String()) {
		fmt.Fprintln(w, "  "+strings.TrimRight(line, " \n"))
	}
}

// WriteText prints a result: its measures if it has any, and otherwise its
// flows and links. With everyRun it prints those too, and each run's.
func (r *Result) WriteText(w io.Writer, everyRun bool) {
	cases := r.All()
	heading, runs := r.Scenario, fmt.Sprintf("seed %d", r.Seed)
	if r.Title != "" {
		heading += ": " + r.Title
	}
	if n := len(cases[0].Runs); n > 1 {
		runs = fmt.Sprintf("mean ± standard deviation of %d runs from seed %d", n, r.Seed)
	}
	fmt.Fprintf(w, "%s (%s, %s)\n", printable.Line(heading), r.Mode, runs)
	if t := comparisonTable(cases); len(t) > 1 {
		t.write(w)
	} else if len(cases[0].Measures) > 0 {
		measureTable(cases).write(w)
	}
	if len(cases[0].Measures) == 0 || everyRun {
		writeFigures(w, cases, everyRun)
	}
	for _, c := range cases {
		counts := map[string]int{}
		for _, run := range c.Runs {
			for _, warning := range run.Warnings {
				counts[warning]++
			}
		}
		for _, warning := range slices.Sorted(maps.Keys(counts)) {
			fmt.Fprintf(w, "  warning: %s (%d times)\n", printable.Line(strings.TrimSpace(c.Label()+" "+warning)), counts[warning])
		}
	}
}

func measureTable(cases []Case) table {
	t := table{{"measure", "case", "ours", "paper", "ns-2", "ours/paper", "target"}}
	published := func(v *float64) string {
		if v == nil {
			return ""
		}
		return Number(*v)
	}
	for i := range cases[0].Measures {
		name, target := cases[0].Measures[i].Name, cases[0].Measures[i].Target
		for _, c := range cases {
			m, ratio := c.Measures[i], ""
			if m.Runs == 0 {
				continue
			}
			if m.Paper != nil && *m.Paper != 0 {
				ratio = strconv.FormatFloat(m.Mean / *m.Paper, 'f', 2, 64)
			}
			t.add(name, c.Label(), withSpread(m.Mean, m.StdDev), published(m.Paper), published(m.NS2), ratio, target)
			name, target = "", ""
		}
	}
	return t
}

func writeFigures(w io.Writer, cases []Case, everyRun bool) {
	flows := table{{"case", "run", "flow", "controller", "Mbit/s", "seconds", "resent KiB", "timeouts", "RTT ms", "completed", "completion p50/p95 ms", "latency ms", "loss %"}}
	links := table{{"case", "run", "link", "use %", "queue min/mean/max", "delay p50 ms", "delay p95 ms", "drops", "Jain"}}
	for _, c := range cases {
		label := ""
		if everyRun && len(c.Runs) > 1 {
			label = "mean"
			for _, run := range c.Runs {
				addFigures(&flows, &links, c.Label(), fmt.Sprint("seed ", run.Seed), run.Figures, nil)
			}
		}
		addFigures(&flows, &links, c.Label(), label, c.Figures, &c.StdDev)
	}
	fmt.Fprintln(w)
	flows.write(w)
	fmt.Fprintln(w)
	links.write(w)
}

func addFigures(flows, links *table, caseLabel, runLabel string, mean Figures, spread *Figures) {
	if spread == nil {
		spread = &Figures{Flows: make([]Flow, len(mean.Flows)), Links: make([]Link, len(mean.Links))}
	}
	only := func(condition bool, cell string) string {
		if !condition {
			return ""
		}
		return cell
	}
	for i, f := range mean.Flows {
		s, kind := spread.Flows[i], scenario.Traffic(f.Traffic)
		many := kind == scenario.Web || kind == scenario.Conversations
		flows.add(caseLabel, runLabel, f.Name, f.CC, withSpread(f.Goodput/1e6, s.Goodput/1e6), withSpread(f.Seconds, s.Seconds),
			withSpread(f.RetransmittedBytes/1024, s.RetransmittedBytes/1024), withSpread(f.Timeouts, s.Timeouts),
			only(f.RTT > 0, withSpread(f.RTT, s.RTT)), only(many, withSpread(f.Completed, s.Completed)),
			only(many, Number(f.CompletionMedian)+"/"+Number(f.CompletionP95)),
			only(f.LatencyMean > 0, withSpread(f.LatencyMean, s.LatencyMean)), only(kind == scenario.UDP || f.Loss > 0, withSpread(100*f.Loss, 100*s.Loss)))
	}
	for i, l := range mean.Links {
		if s := spread.Links[i]; i == 0 || l.Utilization > 0.2 || l.Drops > 0 || i < len(mean.Links)/2 && l.Utilization > 0 {
			links.add(caseLabel, runLabel, l.Name, withSpread(100*l.Utilization, 100*s.Utilization),
				only(l.QueueMax > 0, Number(l.QueueMin)+"/"+Number(l.QueueMean)+"/"+Number(l.QueueMax)), withSpread(l.DelayMedian, s.DelayMedian),
				withSpread(l.DelayP95, s.DelayP95), withSpread(l.Drops, s.Drops), only(i == 0 && len(mean.Flows) > 1, withSpread(mean.Jain, spread.Jain)))
		}
	}
}
