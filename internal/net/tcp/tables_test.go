package tcp

import "testing"

func TestTheScoreboardStopsGrowingWhileMemoryIsTight(t *testing.T) {
	const limit, unsent = 1 << 20, 1000
	for _, c := range []struct{ inFlight, used, want int }{
		{maxSegmentsWhenTight, 0, unsent},
		{maxSegmentsWhenTight - 1, limit, unsent},
		{maxSegmentsWhenTight, limit, 0},
	} {
		conn := Conn{env: &Env{Memory: Budget{Limit: limit, used: c.used}}, sndEnd: unsent, sndEdge: unsent, sndFin: noOffset}
		conn.path.mss = unsent
		for range c.inFlight {
			conn.board.segments.Add()
		}
		if got := conn.sendable(false); got != c.want {
			t.Errorf("%d segments in flight and %d bytes in use: got %d bytes to send, want %d", c.inFlight, c.used, got, c.want)
		}
	}
}
