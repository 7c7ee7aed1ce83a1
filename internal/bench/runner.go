package bench

import (
	"context"
	"runtime"
	"sync"

	"github.com/vegas-tcp/vegas/internal/scenario"
)

// Options say how to run a scenario.
type Options struct {
	// KeepSeries keeps the time series of each case's first run.
	KeepSeries bool
	// Progress, if set, is called after each run. Calls do not overlap.
	Progress func(done, total int)
}

// Simulate makes all runs of a scenario in virtual time, spread over the cores.
// Each depends only on its own seed, so their order changes nothing.
func Simulate(ctx context.Context, sc *scenario.Scenario, o Options) (*Result, error) {
	runs := make([][]Run, len(sc.Cases))
	for i := range runs {
		runs[i] = make([]Run, sc.Runs)
	}
	total, jobs := len(sc.Cases)*sc.Runs, make(chan int)
	var mu sync.Mutex
	var done int
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), total) {
		workers.Go(func() {
			for job := range jobs {
				c, n := job/sc.Runs, job%sc.Runs
				setups := sc.Cases[c].Setups
				run, err := simulate(ctx, &setups[n%len(setups)], sc.Seed+uint64(n))
				if err != nil {
					continue
				}
				if run.measure(sc.Measures); n > 0 || !o.KeepSeries {
					run.Series = nil
				}
				runs[c][n] = run
				mu.Lock()
				if done++; o.Progress != nil {
					o.Progress(done, total)
				}
				mu.Unlock()
			}
		})
	}
	for job := 0; job < total && ctx.Err() == nil; job++ {
		jobs <- job
	}
	close(jobs)
	if workers.Wait(); ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return Summarize(sc, "sim", runs), nil
}
