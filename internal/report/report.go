// Package report writes results as JSON, CSV and one self-contained HTML page.
package report

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/vegas-tcp/vegas/internal/bench"
)

// Prepare makes the folder, so that a mistake in it shows before the runs. An empty dir means no report.
func Prepare(dir string) error {
	if dir == "" {
		return nil
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return fmt.Errorf("--out: %w", err)
	}
	return nil
}

// Write puts results.json, runs.csv and report.html into dir. command is the one that made the results.
func Write(dir string, suite *bench.Suite, command []string) error {
	if err := Prepare(dir); err != nil || dir == "" {
		return err
	}
	write := func(name string, render func(io.Writer) error) error {
		var content bytes.Buffer
		if err := render(&content); err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(dir, name), content.Bytes(), 0o666)
	}
	return cmp.Or(
		write("results.json", suite.WriteJSON),
		write("runs.csv", func(w io.Writer) error { return writeCSV(w, suite) }),
		write("report.html", func(w io.Writer) error { return writeHTML(w, suite, command) }),
	)
}

// asText keeps a spreadsheet from taking a cell for a formula.
func asText(s string) string {
	if s != "" && strings.ContainsRune("=+-@\t\r", rune(s[0])) {
		return "'" + s
	}
	return s
}

func writeCSV(w io.Writer, suite *bench.Suite) error {
	rows := [][]string{strings.Fields(`scenario mode case seed flow cc bytes seconds goodput_bps retransmitted_bytes timeouts
		rtt_mean_ms utilization queue_delay_p95_ms drops jain`)}
	for _, r := range suite.Scenarios {
		for _, c := range r.All() {
			for _, run := range c.Runs {
				for _, f := range run.Flows {
					row := []string{asText(r.Scenario), asText(r.Mode), asText(c.Label()), strconv.FormatUint(run.Seed, 10), asText(f.Name), asText(f.CC)}
					for _, v := range []float64{
						f.Bytes, f.Seconds, f.Goodput, f.RetransmittedBytes, f.Timeouts, f.RTT,
						run.Link.Utilization, run.Link.DelayP95, run.Link.Drops, run.Jain,
					} {
						row = append(row, strconv.FormatFloat(v, 'f', -1, 64))
					}
					rows = append(rows, row)
				}
			}
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}
