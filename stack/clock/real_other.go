//go:build !linux

package clock

import "time"

// resolution is a bound that holds on macOS and the BSDs.
func resolution() time.Duration { return time.Microsecond }

func newSystemTimer(fire func()) Timer { return newRuntimeTimer(fire) }
