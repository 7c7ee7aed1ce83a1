package session

import (
	"bufio"
	"net"
	"sync"
)

const batchSize = 256 << 10

var batches = sync.Pool{New: func() any { return new([batchSize]byte) }}

// batcher sits under crypto/tls, which reads and writes one 16 KiB record at a
// time, and gives the stack the large calls that segmentation offload needs.
type batcher struct {
	net.Conn
	in *bufio.Reader // nil until the peer is authenticated

	mu     sync.Mutex // tls.Conn.Read writes too: alerts and key updates
	out    *[batchSize]byte
	queued int
}

// readAhead starts buffering input. Strangers do not get the memory.
func (b *batcher) readAhead() { b.in = bufio.NewReaderSize(b.Conn, batchSize) }

func (b *batcher) Read(p []byte) (int, error) {
	if b.in == nil {
		return b.Conn.Read(p)
	}
	return b.in.Read(p)
}

func (b *batcher) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.queued+len(p) > batchSize {
		if err := b.flush(); err != nil {
			return 0, err
		}
	}
	if b.out == nil || len(p) > batchSize {
		return b.Conn.Write(p)
	}
	b.queued += copy(b.out[b.queued:], p)
	return len(p), nil
}

// cork holds writes back until uncork.
func (b *batcher) cork() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.out = batches.Get().(*[batchSize]byte)
}

func (b *batcher) uncork() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	err := b.flush()
	batches.Put(b.out)
	b.out = nil
	return err
}

func (b *batcher) flush() error {
	if b.queued == 0 {
		return nil
	}
	_, err := b.Conn.Write(b.out[:b.queued])
	b.queued = 0
	return err
}
