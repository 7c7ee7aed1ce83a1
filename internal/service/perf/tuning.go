package perf

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/host"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/service/frame"
)

// The limits of a Tuning. Those of the burst, the length and the MSS are iperf3's, and those of the window the stack's.
const (
	maxRate   = 1e13
	maxBurst  = 1000
	maxLength = 1 << 20
	// minDatagram has room for the stamp.
	minDatagram = 16
	minWindow   = 4 << 10
	maxWindow   = tcp.MaxWindow
	minMSS      = 88
	maxMSS      = 9 << 10
)

// Tuning holds the settings that iperf3 has flags for. They apply to each stream, and zero leaves one as it is.
type Tuning struct {
	// Rate is in bits per second. Burst is how many blocks leave together at that rate.
	Rate  int64 `json:"rate,omitempty"`
	Burst int64 `json:"burst,omitempty"`
	// Length is that of a block: a write, or a datagram.
	Length int64 `json:"length,omitempty"`
	// Window is the size of the send and the receive buffer, at both ends.
	Window int64 `json:"window,omitempty"`
	MSS    int64 `json:"mss,omitempty"`
}

// Check reports the first setting that is out of range, by its flag.
func (t Tuning) Check(udp bool) error {
	shortest := int64(1)
	if udp {
		shortest = minDatagram
	}
	for _, setting := range []struct {
		name, unit       string
		value, low, high int64
	}{
		{"-b", "bit/s", t.Rate, 1, maxRate},
		{"the burst of -b", "blocks", t.Burst, 1, maxBurst},
		{"-l", "bytes", t.Length, shortest, maxLength},
		{"-w", "bytes", t.Window, minWindow, maxWindow},
		{"-M", "bytes", t.MSS, minMSS, maxMSS},
	} {
		if setting.value != 0 && (setting.value < setting.low || setting.value > setting.high) {
			return fmt.Errorf("%s is %d: use %d to %d %s", setting.name, setting.value, setting.low, setting.high, setting.unit)
		}
	}
	return nil
}

// blockSize is the length of a datagram, or of the writes that a rate is counted in.
func (t Tuning) blockSize(udp bool) int64 {
	switch {
	case t.Length > 0:
		return t.Length
	case udp:
		return datagramSize
	case t.Rate > 0:
		// A millisecond's worth keeps the stream smooth. Less than a segment would be mostly headers.
		const perSecond, least = 1000, 1000
		return min(max(t.Rate/8/perSecond, least), frame.MaxChunk)
	}
	return frame.MaxChunk
}

// pace returns how many bytes may follow those sent, or else how long to wait. As in iperf3,
// the rate is a mean since the start, so a sender that was held up catches up.
func (s start) pace(sent int64, elapsed time.Duration) (bytes int64, wait time.Duration) {
	if s.Rate == 0 {
		return math.MaxInt64, 0
	}
	burst := s.blockSize(s.UDP != nil) * cmp.Or(s.Burst, 1)
	period := 8 * float64(burst) / float64(s.Rate)
	bursts := math.Floor(elapsed.Seconds()/period) + 1
	if due := int64(bursts)*burst - sent; due > 0 {
		return due, 0
	}
	// The sender must wake in time to report, and to stop.
	seconds := min(bursts*period-elapsed.Seconds(), progressInterval.Seconds())
	if s.Bytes <= 0 {
		seconds = min(seconds, s.Seconds-elapsed.Seconds())
	}
	return 0, time.Duration(seconds*float64(time.Second)) + time.Microsecond
}

// demands names the flags that only work if the daemon applies them.
func (s start) demands() (flags []string) {
	for _, setting := range []struct {
		flag     string
		demanded bool
	}{
		{"-b", s.Reverse && s.Rate > 0 || s.UDP != nil && s.UDP.Fixed},
		{"-l", s.Reverse && s.Length > 0},
		{"-w", s.Window > 0},
		{"-M", s.Reverse && s.MSS > 0},
	} {
		if setting.demanded {
			flags = append(flags, setting.flag)
		}
	}
	return flags
}

// withEndpoint runs f on the connection under the session, and reports whether there is one.
func (s *stream) withEndpoint(f func(*host.Endpoint)) bool {
	session, ok := s.conn.(interface {
		WithEndpoint(func(*host.Endpoint)) bool
	})
	return ok && session.WithEndpoint(f)
}

// packetSizes are zero if the session does not run on a stack.
func (s *stream) packetSizes() (inUse, most int) {
	s.withEndpoint(func(e *host.Endpoint) { inUse, most = e.PacketSizes() })
	return inUse, most
}

func (s *stream) receiveBuffer() (size int64) {
	s.withEndpoint(func(e *host.Endpoint) { size = int64(e.Stats().ReceiveBuffer) })
	return size
}

// tune applies a request's settings at this end, or says why it cannot.
func (s *stream) tune(req start) error {
	if err := req.Check(req.UDP != nil); err != nil {
		return err
	}
	// A datagram has an IPv4 and a UDP header, and is never cut into fragments.
	const headers = 28
	if _, most := s.packetSizes(); req.UDP != nil && most > 0 && req.Length > int64(most-headers) {
		return fmt.Errorf("-l is %d, and a datagram on this link holds at most %d bytes: lower it", req.Length, most-headers)
	}
	if req.Window == 0 && req.MSS == 0 {
		return nil
	}
	applied := s.withEndpoint(func(e *host.Endpoint) {
		if req.MSS > 0 {
			e.SetMaxSegment(int(req.MSS))
		}
		if req.Window > 0 {
			e.SetSendBuffer(int(req.Window))
			e.SetReceiveBuffer(int(req.Window))
		}
	})
	if !applied {
		return errors.New("-w and -M need a session over UDP or TUN: leave them out")
	}
	if most := s.receiveBuffer(); most < req.Window {
		return fmt.Errorf("-w is %d, and the window scale and the memory limit allow %d bytes: lower it, or raise --buffer-memory", req.Window, most)
	}
	return nil
}
