//go:build linux

package main

import (
	"fmt"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/vegas-tcp/vegas/internal/lab/runner"
)

// Both simulate four NewReno flows without SACK or delayed ACKs, each with its own
// access link, through one bottleneck. Both count the packets offered to it, on one core.
const (
	dumbbell = `time = "120s"
profile = "bsd,tick=off,rtt-clock=off,window=4MiB"
[[link]]
netem = "rate 100mbit delay 20ms queue 333"
netem-back = "rate 100mbit delay 20ms"
[[flow]]
cc = "newreno"
count = 4
access = "rate 1gbit delay 1ms"
access-back = "rate 1gbit delay 1ms"
`
	// Without the headers of other protocols, ns-2's packets are far smaller and it runs faster.
	ns2Dumbbell = `remove-all-packet-headers
add-packet-header IP TCP Flags
set ns [new Simulator]
set router [$ns node]
set far [$ns node]
$ns duplex-link $router $far 100Mb 20ms DropTail
$ns queue-limit $router $far 333
for {set i 0} {$i < 4} {incr i} {
  set near [$ns node]
  $ns duplex-link $near $router 1Gb 1ms DropTail
  $ns queue-limit $near $router 1000
  set tcp($i) [new Agent/TCP/Newreno]
  $tcp($i) set packetSize_ 1460
  $tcp($i) set window_ 2872
  set sink [new Agent/TCPSink]
  $ns attach-agent $near $tcp($i)
  $ns attach-agent $far $sink
  $ns connect $tcp($i) $sink
  $ns at [expr {$i * 0.003}] "[$tcp($i) attach-app FTP] start"
}
$ns at 120 {
  global tcp
  puts [expr {[$tcp(0) set ndatapack_] + [$tcp(1) set ndatapack_] + [$tcp(2) set ndatapack_] + [$tcp(3) set ndatapack_]}]
  exit 0
}
$ns run
`
	packetRate = "thousand packets/s"
)

func simulate() (figures, error) {
	runtime.GOMAXPROCS(1) // or the garbage collector would have a second core
	began := time.Now()
	result, err := runScenario(dumbbell, runner.Sim)
	if err != nil {
		return nil, err
	}
	return figures{packetRate: result.Link.Packets / time.Since(began).Seconds() / 1000}, nil
}

func simulateNS2() (figures, error) {
	began, ns := time.Now(), exec.Command("ns", "/dev/stdin")
	ns.Stdin = strings.NewReader(ns2Dumbbell)
	out, err := ns.CombinedOutput()
	packets, parseErr := strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
	if err != nil || parseErr != nil {
		return nil, fmt.Errorf("ns (from the package ns2) failed: %w: %s", err, out)
	}
	return figures{packetRate: packets / time.Since(began).Seconds() / 1000}, nil
}
