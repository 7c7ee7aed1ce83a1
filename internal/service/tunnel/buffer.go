package tunnel

import (
	"sync"

	"github.com/vegas-tcp/vegas/internal/service/frame"
)

const (
	// smallBuffer is all that an idle stream keeps.
	smallBuffer = 2 << 10
	// largeBuffer is one burst of offload.
	largeBuffer = 64 << 10
	// bulkBuffer is nearly four, which saves a fast stream most of its system calls and wake-ups.
	bulkBuffer = frame.HeaderLen + frame.MaxChunk
	// maxBulkBuffers is for the whole process, because a stalled stream keeps the buffer that it has.
	maxBulkBuffers = 64
)

var (
	largeBuffers = sync.Pool{New: func() any { return new([largeBuffer]byte) }}
	bulkBuffers  = sync.Pool{New: func() any { return new([bulkBuffer]byte) }}
	// bulkLoans has an element for each bulk buffer that is in use.
	bulkLoans = make(chan struct{}, maxBulkBuffers)
)

// buffer is the memory of one direction of a stream. It borrows what goes beyond its small part.
type buffer struct {
	small []byte
	large *[largeBuffer]byte
	bulk  *[bulkBuffer]byte
}

// room returns at least n bytes if they can be had, and otherwise largeBuffer.
// They last until the next call of either method.
func (b *buffer) room(n int) []byte {
	b.release()
	if n <= smallBuffer {
		if b.small == nil {
			b.small = make([]byte, smallBuffer)
		}
		return b.small
	}
	if n > largeBuffer {
		select {
		case bulkLoans <- struct{}{}:
			b.bulk = bulkBuffers.Get().(*[bulkBuffer]byte)
			return b.bulk[:]
		default:
		}
	}
	b.large = largeBuffers.Get().(*[largeBuffer]byte)
	return b.large[:]
}

// release gives back what was borrowed.
func (b *buffer) release() {
	if b.large != nil {
		largeBuffers.Put(b.large)
		b.large = nil
	}
	if b.bulk != nil {
		bulkBuffers.Put(b.bulk)
		b.bulk = nil
		<-bulkLoans
	}
}
