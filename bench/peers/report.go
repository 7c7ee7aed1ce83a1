//go:build linux

package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"text/tabwriter"

	"github.com/vegas-tcp/vegas/internal/lab/runner"
)

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// report prints each contender's medians and ranges, and the median of the first one's ratios to it within a round.
func report(out io.Writer, w work, results [][]figures) error {
	table := tabwriter.NewWriter(out, 16, 0, 2, ' ', 0)
	for i, c := range w.contenders {
		for _, unit := range slices.Sorted(maps.Keys(results[i][0])) {
			var values, ratios []float64
			for round, f := range results[i] {
				values = append(values, f[unit])
				if i > 0 && f[unit] != 0 && unit != stolenUnit {
					ratios = append(ratios, results[0][round][unit]/f[unit])
				}
			}
			if unit == stolenUnit && slices.Max(values) < noticeableTheft {
				continue
			}
			fmt.Fprintf(table, "%s\t%s\t%s %s\t(%s to %s)", w.name, c.name, runner.Number(median(values)), unit, runner.Number(slices.Min(values)), runner.Number(slices.Max(values)))
			if ratios != nil {
				fmt.Fprintf(table, "\t%s has %.2f times that", w.contenders[0].name, median(ratios))
			}
			fmt.Fprintln(table)
		}
	}
	fmt.Fprintln(table)
	return table.Flush()
}
