package host_test

import (
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/host"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
)

const mebibyte = 1 << 20

func bufferLimit(bytes int) [2]host.Limits {
	return [2]host.Limits{{BufferBytes: bytes}, {BufferBytes: bytes}}
}

func TestAWindowGrowsToItsShareOfTheMemory(t *testing.T) {
	for _, limit := range []int{16 * mebibyte, 160 * mebibyte} {
		p := newPair(t, setup{Paths: both("delay 500ms"), Controller: both("newreno"), Limits: bufferLimit(limit)})
		b := p.startBulk(t, endless)
		p.clock.RunUntil(p.clock.Now().Add(17 * time.Second))
		share := float64(limit) * 3 / 8
		perRTT := p.goodput(b, 2*time.Second) / 8
		if perRTT < 0.95*share || perRTT > 1.01*share {
			t.Errorf("limit %d: got %.0f bytes per round trip, want about %.0f", limit, perRTT, share)
		}
		if resent := b.sender.Stats().BytesRetransmitted; resent != 0 {
			t.Errorf("limit %d: got %d bytes resent, want none", limit, resent)
		}
	}
}

// A sink is the receiving application of an endless stream. It reads only while it is not stalled.
type sink struct {
	t        *testing.T
	endpoint *host.Endpoint
	stalled  bool
	received int64
	scratch  []byte
}

func (s *sink) read(most int) {
	for most > 0 {
		n, _ := s.endpoint.Read(s.scratch[:min(most, len(s.scratch))])
		if n == 0 {
			return
		}
		if string(s.scratch[:n]) != string(streamAt(s.received, n)) {
			s.t.Fatalf("got other data at offset %d, want the pattern that was sent", s.received)
		}
		s.received += int64(n)
		most -= n
	}
}

func (s *sink) resume() {
	s.stalled = false
	s.read(tcp.MaxWindow)
}

// startStreams opens so many endless streams from the client, and returns their readers.
func (p *pair) startStreams(t *testing.T, count int, stalled bool) []*sink {
	var sinks []*sink
	scratch := make([]byte, 64<<10)
	p.listener.Notify = func() {
		for e, _ := p.listener.Accept(); e != nil; e, _ = p.listener.Accept() {
			s := &sink{t: t, endpoint: e, stalled: stalled, scratch: scratch}
			e.Notify = func(tcp.Events) {
				if !s.stalled {
					s.read(tcp.MaxWindow)
				}
			}
			sinks = append(sinks, s)
		}
	}
	for range count {
		sender, err := p.hosts[0].Dial(p.server)
		must(t, err)
		var written int64
		sender.Notify = func(tcp.Events) {
			for n := 1; n > 0; written += int64(n) {
				n, err = sender.Write(streamAt(written, patternPeriod))
				must(t, err)
			}
		}
	}
	if !p.run(time.Minute, func() bool { return len(sinks) == count }) {
		t.Fatalf("got %d connections, want %d", len(sinks), count)
	}
	return sinks
}

// peakMemory runs for so long, and returns the most that each host's buffers held.
func (p *pair) peakMemory(length time.Duration) (peak [2]int) {
	p.run(length, func() bool {
		for i, h := range p.hosts {
			peak[i] = max(peak[i], h.Stats().BufferBytes)
		}
		return false
	})
	return peak
}

func TestAThousandStalledReadersStayWithinTheLimit(t *testing.T) {
	// Their first windows alone would need twice as much, so the receiver has to drop data.
	const limit = 64 * mebibyte
	p := newPair(t, setup{Paths: both("delay 50ms"), Controller: both("cubic"), Limits: [2]host.Limits{{}, {BufferBytes: limit}}})
	sinks := p.startStreams(t, 1000, true)
	if peak := p.peakMemory(10 * time.Second)[1]; peak > limit || peak < limit/2 {
		t.Errorf("got %d bytes in buffers, want from %d to %d", peak, limit/2, limit)
	}

	for _, s := range sinks[:10] {
		s.resume()
	}
	const more = 256 << 10
	for i, s := range sinks[:10] {
		if !p.run(time.Minute, func() bool { return s.received > more }) {
			t.Errorf("reader %d: got %d bytes after it resumed, want over %d", i, s.received, more)
		}
	}
}

func TestLargeWindowsThatStallLeaveRoomForANewcomer(t *testing.T) {
	const limit, stalling = 32 * mebibyte, 3
	p := newPair(t, setup{Paths: both("delay 50ms"), Controller: both("cubic"), Limits: [2]host.Limits{{}, {BufferBytes: limit}}})
	for range stalling {
		s := p.startStreams(t, 1, false)[0]
		p.peakMemory(1500 * time.Millisecond)
		s.stalled = true
		p.peakMemory(time.Second)
	}
	// Each took half of what was left of three quarters of the limit.
	const wantWindow = limit * 3 / 4 >> (stalling + 1)
	newcomer := p.startStreams(t, 1, false)[0]
	p.peakMemory(2 * time.Second)
	before := newcomer.received
	p.peakMemory(time.Second)
	if perRTT := (newcomer.received - before) / 10; perRTT < wantWindow*8/10 {
		t.Errorf("got %d bytes per round trip, want about %d", perRTT, wantWindow)
	}
}

func TestAReaderThatSlowsDownGivesItsBufferBack(t *testing.T) {
	p := newPair(t, setup{Paths: both("delay 50ms"), Controller: both("cubic"), Limits: bufferLimit(32 * mebibyte)})
	s := p.startStreams(t, 1, false)[0]
	p.peakMemory(1500 * time.Millisecond)
	s.stalled = true
	if peak := p.peakMemory(time.Second)[1]; peak < 10*mebibyte {
		t.Fatalf("got %d bytes in buffers when the reader stalled, want a full window of over 10 MiB", peak)
	}
	const step, stepBytes = 10 * time.Millisecond, 10_000
	for range 30 * time.Second / step {
		s.read(stepBytes)
		p.peakMemory(step)
	}
	if held := p.hosts[1].Stats().BufferBytes; held > mebibyte {
		t.Errorf("got %d bytes in buffers for a reader of 100 KB a round trip, want at most 1 MiB", held)
	}
}

func TestTheRecordsOfTinySegmentsCountAgainstTheLimit(t *testing.T) {
	// The peer asks for segments that are smaller than their records, and then falls silent.
	const limit, recordBytes = 4 * mebibyte, 72
	p := newPair(t, setup{
		Paths:      [2]string{"delay 50ms queue 1000000", "delay 50ms queue 1000000 at 2s loss 100%"},
		Profiles:   both("mss=76"),
		Controller: both("newreno"),
		Limits:     [2]host.Limits{{BufferBytes: limit}, {}},
	})
	p.startStreams(t, 4, false)
	p.peakMemory(3 * time.Second)
	var data, records int
	for _, e := range p.hosts[0].Endpoints() {
		s := e.Stats()
		data += int(s.BytesQueued)
		records += int(s.BytesSent-s.BytesRetransmitted-s.BytesAcked) / s.MSS * recordBytes
	}
	counted := p.hosts[0].Stats().BufferBytes
	if counted < data+records*9/10 || counted > limit || records < limit/8 {
		t.Errorf("got %d bytes counted for %d of data and %d of records, want all of them, within %d", counted, data, records, limit)
	}
}

func TestAConnectionThatTricklesGivesBackTheTablesOfItsBurst(t *testing.T) {
	const burst = 150 * mebibyte
	p := newPair(t, setup{Paths: both("delay 500ms"), Controller: both("newreno")})
	b := p.startBulk(t, burst)
	p.run(time.Minute, func() bool { return b.received == burst })
	// Something is always in flight, so the connection never counts as idle.
	for range 20 {
		n, err := b.sender.Write(streamAt(b.written, 100))
		must(t, err)
		b.written += int64(n)
		p.peakMemory(100 * time.Millisecond)
	}
	if held := p.hosts[0].Stats().BufferBytes; held > mebibyte || b.received <= burst {
		t.Errorf("got %d bytes held and %d received, want at most 1 MiB and over %d", held, b.received, burst)
	}
}

func TestAWriterThatIsShortOfMemoryGoesOnWithEachAck(t *testing.T) {
	// With 64 KiB each, the stalled streams fill three quarters of the sender's memory.
	const limit, stalled = 4 * mebibyte, 50
	p := newPair(t, setup{Paths: both("rate 1gbit delay 1ms"), Controller: both("cubic"), Limits: [2]host.Limits{{BufferBytes: limit}, {}}})
	p.startStreams(t, stalled, true)
	p.peakMemory(time.Second)
	reader := p.startStreams(t, 1, false)[0]
	p.peakMemory(200 * time.Millisecond)
	const want = 100 * 24 << 10 // 24 KiB in each round trip
	if reader.received < want {
		t.Errorf("got %d bytes, want at least %d", reader.received, want)
	}
}

func TestAWriterIsNotWokenWhileThereIsNoMemoryForIt(t *testing.T) {
	// The writers want more than all of the memory, so some are refused a page while they hold one.
	const writers = 7
	for _, profile := range []string{"", "window=1MiB"} {
		p := newPair(t, setup{Paths: both("delay 10ms"), Profiles: [2]string{profile, ""}, Limits: bufferLimit(272 << 10)})
		fruitless := 0
		for range writers {
			sender, err := p.hosts[0].Dial(p.server)
			must(t, err)
			sender.Notify = func(tcp.Events) {
				n, err := sender.Write(streamAt(0, patternPeriod))
				must(t, err)
				if n == 0 {
					fruitless++
				}
				if fruitless > 10_000 {
					t.Fatalf("profile %q: got %d wake-ups without room, want few", profile, fruitless)
				}
			}
		}
		if peak := p.peakMemory(2 * time.Second)[0]; peak != 272<<10 {
			t.Errorf("profile %q: got at most %d bytes in buffers, want all of the memory used", profile, peak)
		}
	}
}
