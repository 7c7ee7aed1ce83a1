//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os/exec"
	"strconv"
)

func init() {
	tunnels := []tunnel{vegasTUN, vegasForward, wireGuard(innerTCP{controller: kernelController}), quicForward, quicForwardOneThread}
	works = append(works,
		throughTunnels("tunnel-up", func(t tunnel) (figures, error) { return iperf(t) }, tunnels...),
		throughTunnels("tunnel-down", func(t tunnel) (figures, error) { return iperf(t, "--reverse") }, tunnels...))
}

// iperf runs iperf3 through t, over veth. The CPU time counts both ends of the tunnel and of iperf3.
func iperf(t tunnel, flags ...string) (figures, error) {
	p := new(path)
	defer p.close()
	far, err := p.connectByVeth()
	if err != nil {
		return nil, err
	}
	if err := p.openTunnel(t, far); err != nil {
		return nil, err
	}
	port := strconv.Itoa(int(destination.Port()))
	server := program{[]string{"iperf3", "--server", "--bind", destination.Addr().String(), "--port", port, "--forceflush"}, "listening"}
	if err := far.Do(func() error { return p.start(server) }); err != nil {
		return nil, fmt.Errorf("%w: install iperf3", err)
	}
	seconds := strconv.Itoa(int(math.Ceil(length.Seconds())))
	flags = append(flags, "--client", t.entrance.Addr().String(), "--port", port, "--time", seconds, "--congestion", kernelController, "--json")
	out, err := exec.Command("iperf3", flags...).Output()
	var report struct {
		Error string
		End   struct {
			Received struct {
				Bytes float64
				Rate  float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		}
	}
	err = errors.Join(err, json.Unmarshal(out, &report))
	if report.Error != "" {
		err = errors.New("iperf3: " + report.Error)
	}
	return figures{"Gbit/s": report.End.Received.Rate / 1e9, moved: report.End.Received.Bytes}, err
}
