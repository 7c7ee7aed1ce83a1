// Package memory says how much of the machine a program's buffers may take.
package memory

import (
	"math"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

const (
	// buffersShare is about what Linux allows its own TCP. Go's collector may let
	// the process grow to twice what is in use, which is then a quarter of the machine.
	buffersShare = 8
	// assumedMemory stands in on a system that does not tell.
	assumedMemory = 8 << 30
)

// ForBuffers is an eighth of the machine's memory, or of its container's if that is less.
var ForBuffers = sync.OnceValue(func() int { return forBuffers(memlimit.FromSystem, memlimit.FromCgroup) })

func forBuffers(sources ...memlimit.Provider) int {
	least := uint64(math.MaxUint64)
	for _, source := range sources {
		// An error means that this source sets no limit.
		if bytes, err := source(); err == nil {
			least = min(least, bytes)
		}
	}
	if least == math.MaxUint64 {
		least = assumedMemory
	}
	return int(min(least/buffersShare, math.MaxInt))
}
