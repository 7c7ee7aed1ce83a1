package tunnel

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"testing/synctest"

	"github.com/vegas-tcp/vegas/internal/service/frame"
	"github.com/vegas-tcp/vegas/stack"
)

// pipeSession is a session without buffers, on a path of a given rate.
type pipeSession struct {
	net.Conn
	rate float64
}

func (s pipeSession) Abort()             { _ = s.Close() }
func (s pipeSession) Stats() stack.Stats { return stack.Stats{DeliveryRate: s.rate} }

// relayed starts a relay, and returns the application's end and the far end of its session.
func relayed(ctx context.Context, rate float64) (app io.ReadWriter, far net.Conn) {
	app, l := newPipe()
	near, far := net.Pipe()
	go carry(ctx, l, pipeSession{near, rate}, new(Counters))
	return app, far
}

func TestOnlyAFastPathGetsBulkFrames(t *testing.T) {
	for rate, want := range map[float64]int{bulkRate / 2: largeBuffer, bulkRate: bulkBuffer} {
		synctest.Test(t, func(t *testing.T) {
			app, far := relayed(t.Context(), rate)
			go func() { _, _ = app.Write(make([]byte, 1<<20)) }()
			frames := frame.NewReader(far)
			largest := 0
			for range 4 {
				_, payload, err := frames.Next()
				if err != nil {
					t.Fatal(err)
				}
				largest = max(largest, frame.HeaderLen+len(payload))
			}
			if largest != want {
				t.Errorf("at %g bytes a second: got frames of %d bytes, want %d", rate, largest, want)
			}
		})
	}
}

func TestStalledStreamsShareFewBulkBuffersAndLoseNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sent := make([]byte, frame.HeaderLen+frame.MaxPayload)
		_, _ = rand.NewChaCha8([32]byte{}).Read(sent) // it never fails
		frame.Seal(sent, frame.TypeData)
		apps := make([]io.Reader, 2*maxBulkBuffers)
		for i := range apps {
			app, far := relayed(t.Context(), bulkRate)
			apps[i] = app
			go func() { _, _ = far.Write(sent) }()
		}
		synctest.Wait()
		if len(bulkLoans) != maxBulkBuffers {
			t.Errorf("got %d bulk buffers in use while stalled, want %d", len(bulkLoans), maxBulkBuffers)
		}
		got := make([]byte, frame.MaxPayload)
		for i, app := range apps {
			if _, err := io.ReadFull(app, got); err != nil || !bytes.Equal(got, sent[frame.HeaderLen:]) {
				t.Fatalf("stream %d: got other bytes or the error %v, want what was sent", i, err)
			}
		}
		synctest.Wait()
		if len(bulkLoans) != 0 {
			t.Errorf("got %d bulk buffers in use while idle, want none", len(bulkLoans))
		}
	})
}
