// Package tcp is one connection's state machine (RFC 9293).
//
// It does no I/O. Its owner passes in segments, application calls and the time,
// then calls Flush for the segments to send and Deadline for when to call Tick.
//
// Sequence numbers exist only on the wire. Inside, a byte is known by its
// 64-bit offset from the initial sequence number, which never wraps.
package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// offset is a position in one direction's sequence space. The SYN is at 0.
type offset int64

// firstByte is the offset of the first byte of data, which follows the SYN.
const firstByte offset = 1

// unwrap returns the offset nearest to near whose sequence number is seq.
func unwrap(seq, initial wire.Seq, near offset) offset {
	return near + offset(seq.Sub(initial+wire.Seq(near)))
}

// Env is what the connections of one host share.
type Env struct {
	Profile Profile
	Memory  Budget
	// WindowCeiling, unless it is zero, stops receive buffers from growing as far as Memory allows.
	WindowCeiling int
	// ClockStep and Tick are the granularities of the clock and of the event timer.
	ClockStep, Tick time.Duration
	// Phase is when, within a tick, the event timer fires.
	Phase time.Duration
	// Totals are of payload bytes, and of timeouts.
	Totals struct{ Sent, Retransmitted, Received, Timeouts int64 }

	// askedSpec is the controller that ignoresECN last looked at.
	askedSpec           *cc.Spec
	askedSpecIgnoresECN bool

	// out and ack are reused for every segment. As local variables they would be
	// allocated each time, because they are passed to interface methods.
	out Outgoing
	ack ack
	// lost lists the segments of the loss or timeout that is being handled.
	lost cc.LostSegments
}

// Incoming is a received segment.
type Incoming struct {
	wire.TCP
	ECN wire.ECN
	// Arrived is when it reached the host, which may be before it is processed.
	Arrived clock.Instant
}

// Outgoing is a segment to send or, if Len exceeds SegmentSize, a run of them.
// The ports are left to the Sink.
type Outgoing struct {
	wire.TCP
	ECN wire.ECN
	// Data holds Len bytes of the send buffer. They stay valid until the next
	// call on the connection; Outgoing itself only until Send returns.
	Data        [][]byte
	Len         int
	SegmentSize int
}

// Sink takes a connection's segments, and makes its controller, which may be shared with others.
type Sink interface {
	Send(*Outgoing)
	NewController(*cc.Spec, cc.Config) cc.Controller
}

// Refusal fills in the answer to a segment that belongs to no connection (RFC
// 9293 section 3.10.7.1). It reports false if there must be none.
func Refusal(to *wire.TCP, reply *Outgoing) bool {
	*reply = Outgoing{Data: reply.Data[:0]}
	if to.Flags.Has(wire.ACK) {
		reply.Seq = to.Ack
		reply.Flags = wire.RST
	} else {
		reply.Ack = to.Seq + wire.Seq(to.SeqLen())
		reply.Flags = wire.RST | wire.ACK
	}
	return !to.Flags.Has(wire.RST)
}
