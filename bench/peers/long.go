//go:build linux

package main

import (
	"fmt"
	"time"

	"github.com/vegas-tcp/vegas/internal/lab/runner"
	"github.com/vegas-tcp/vegas/internal/lab/scenario"
	"github.com/vegas-tcp/vegas/internal/service/client"
	"github.com/vegas-tcp/vegas/internal/service/endpoint"
	"github.com/vegas-tcp/vegas/internal/service/perf"
)

const (
	// fasterThanTheHost sends each packet through the emulator, and leaves the host's speed as the only limit.
	fasterThanTheHost = "rate 100gbit queue 100000"

	// The bench gives a kernel flow buffers of 1 GiB.
	lossyGigabit = `time = "20s"
[[link]]
netem = "rate 1gbit delay 100ms queue 16667 loss 1%%"
netem-back = "delay 100ms"
[[flow]]
cc = %q
`
)

func init() {
	works = append(works,
		work{name: "fill", contenders: []contender{{"100 ms", "daemon", "delayed"}, {"no delay", "daemon", "undelayed"}}},
		work{name: "lossy-gigabit", contenders: []contender{{"vegas-x", "", "live-ours"}, {"kernel:bbr", "", "live-kernel"}}, slow: true},
	)
	loads["delayed"] = func() (figures, error) { return atTheHostsSpeed("delay 50ms") }
	loads["undelayed"] = func() (figures, error) { return atTheHostsSpeed("") }
	loads["live-ours"] = func() (figures, error) { return liveFlow("vegas-x") }
	loads["live-kernel"] = func() (figures, error) { return liveFlow("kernel:bbr") }
}

// atTheHostsSpeed runs an encrypted perf through the emulator, and leaves out its start.
func atTheHostsSpeed(delay string) (figures, error) {
	path := endpoint.Options{Netem: fasterThanTheHost + " " + delay, NetemBack: fasterThanTheHost + " " + delay}
	return withClient(path, func(c *client.Client) (figures, error) {
		const start = 3 * time.Second
		f, err := runPerf(c, perf.Options{Omit: start, Duration: 2 * *length})
		delete(f, moved) // the CPU time would include the start
		return f, err
	})
}

// liveFlow is one flow of vegasctl bench --mode live, with its start.
func liveFlow(controller string) (figures, error) {
	result, err := runScenario(fmt.Sprintf(lossyGigabit, controller), runner.Live)
	if err != nil {
		return nil, err
	}
	return figures{"Mbit/s": result.Flows[0].Goodput / 1e6, "ms of queue, p95": result.Link.DelayP95}, nil
}

func runScenario(text string, mode runner.Mode) (*runner.Result, error) {
	source, err := scenario.Parse("peers", text)
	if err != nil {
		return nil, err
	}
	prepared, err := runner.Prepare(source)
	if err != nil {
		return nil, err
	}
	return runner.Execute(background, prepared, runner.Options{Mode: mode})
}
