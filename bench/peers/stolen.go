//go:build linux

package main

import (
	"fmt"
	"os"
	"runtime"
	"time"
)

// stolenUnit is the key of the share of the cores' time that a virtual machine's host gave to others.
// A round in which it is high is slow, whatever the contender.
const stolenUnit = "% stolen"

// noticeableTheft is the share, in per cent, from which it is reported.
const noticeableTheft = 3

// watchStolen returns a function that gives the stolen share since this call, in per cent.
func watchStolen() func() float64 {
	began, before := time.Now(), stolenTime()
	return func() float64 {
		return 100 * float64(stolenTime()-before) / float64(time.Since(began)) / float64(runtime.NumCPU())
	}
}

// stolenTime is the eighth number of /proc/stat, or zero if there is none.
func stolenTime() time.Duration {
	const tick = 10 * time.Millisecond
	stat, _ := os.ReadFile("/proc/stat")
	var other, stolen int64
	_, _ = fmt.Sscanf(string(stat), "cpu %d %d %d %d %d %d %d %d", &other, &other, &other, &other, &other, &other, &other, &stolen)
	return time.Duration(stolen) * tick
}
