// Package cc defines congestion controllers and holds the built-in ones.
//
// A controller is a value that is told what happens to one connection, in
// bytes, and answers with a window and a pacing rate. It does no I/O and reads
// no clock, so it behaves the same in the simulator and on the wire.
package cc

import "time"

// Rate is in bytes per second.
type Rate float64

// Per returns the rate of moving bytes in d, or zero if d is not positive.
func Per(bytes float64, d time.Duration) Rate {
	if d <= 0 {
		return 0
	}
	return Rate(bytes / seconds(d))
}

// Bytes returns how much is sent at rate r in d.
func (r Rate) Bytes(d time.Duration) float64 { return float64(r) * seconds(d) }

// seconds is d.Seconds(), to the last bit, but quicker for the short times of most calls.
func seconds(d time.Duration) float64 {
	if uint64(d) < uint64(time.Second) {
		return float64(d) / float64(time.Second)
	}
	return d.Seconds()
}

// Controller decides how much one connection may send. Calls never overlap.
type Controller interface {
	OnSent(Sent)
	OnAck(Ack)
	OnLoss(Loss)
	// OnECN reports a congestion mark, at most once per round trip.
	OnECN(Flow)
	OnTimeout(Timeout)
	// OnUndo reports that the latest loss or timeout was a false alarm.
	OnUndo(Flow)
	OnIdle(Idle)
	// Window is how many bytes may be in flight. One segment always may.
	Window() int
	// PacingRate is how fast to send them. Zero means as fast as possible.
	PacingRate() Rate
}

// Timed is a Controller that also acts between events.
type Timed interface {
	Controller
	// NextTick is when to call OnTick, on the scale of Flow.Now, if at all.
	NextTick() (at time.Duration, ok bool)
	// OnTick may come as much as Config.Tick late.
	OnTick(Flow)
}

// Inspector is a Controller that shows its workings in traces.
type Inspector interface {
	Controller
	Inspect() Workings
}

// Workings are a controller's inner values. Those that it lacks are zero.
type Workings struct {
	// Threshold is ssthresh, in bytes.
	Threshold int
	// Vegas grows while Actual is above Alpha, and shrinks while it is below Beta.
	Expected, Actual, Alpha, Beta Rate
}

// Flow is the state of the connection after an event.
type Flow struct {
	// Now counts from an arbitrary origin.
	Now time.Duration
	// MSS is the payload of a full segment. It follows the path MTU.
	MSS int
	// InFlight is sent and not known to have arrived or been lost.
	InFlight int
	// PeakFlight is the most that was in flight in this round or the last.
	PeakFlight int
	// Outstanding is sent and not cumulatively acknowledged (RFC 5681's FlightSize).
	Outstanding int
	// SRTT is the smoothed round-trip time, or zero if there is no sample yet.
	SRTT time.Duration
	// Delivered counts the bytes that have arrived since the connection began.
	Delivered int64
}

// Flight is what happened between the sending of one segment and its ACK or its loss.
type Flight struct {
	// InFlight is how much was in flight when it was sent, itself included.
	InFlight int
	// Delivered and Lost are the bytes that have arrived, or been given up on,
	// since then. One of the two includes the segment.
	Delivered, Lost int
}

// Sent reports a burst of segments.
type Sent struct {
	Flow
	Bytes          int
	Retransmission bool
	// AppLimited says that the sender has lacked data within the last round trip.
	AppLimited bool
}

// Ack reports an acknowledgment of something new. Now is its arrival.
type Ack struct {
	Flow
	// Bytes is what it newly covers, cumulatively or selectively. A duplicate ACK
	// must not open the window, so its bytes may be reported with a later one.
	Bytes int
	// RTT is that of the latest segment covered, or zero if that is ambiguous
	// or the segment jumped the queue.
	RTT time.Duration
	// ReturnDelay is the part of RTT that the receiver and the way back added
	// to their shortest time. It is zero without Algorithm.ArrivalTimes.
	ReturnDelay time.Duration
	// OutOfOrder says that this segment arrived ahead of earlier data.
	OutOfOrder bool
	// NewRound says that this segment was sent after the last NewRound.
	NewRound bool
	// DeliveryRate is measured over this segment's flight, or zero if it cannot be.
	DeliveryRate Rate
	// AppLimited says that DeliveryRate shows a lack of data, not the path.
	AppLimited bool
	// WindowLimited says that the window held data back in this round or the last.
	WindowLimited bool
	// InRecovery says that the sender is still answering a loss or an ECN mark.
	InRecovery bool
	// Marked estimates the bytes that it newly reports as marked by ECN. It is zero without accurate ECN.
	Marked int
	// RepairingLoss says that fast recovery, or recovery from a timeout, goes on after this ACK.
	RepairingLoss bool
	// Flight is that of the latest segment covered, or zero if there is none to measure.
	Flight Flight
}

// Loss reports data that the loss detector gave up on.
type Loss struct {
	Flow
	Bytes int
	// NewEvent says that the loss calls for a response of its own: as a rule,
	// that the data was sent after the previous response.
	NewEvent bool
	// Resent says that what was lost was already a retransmission.
	Resent bool
	// Segments is what was lost.
	Segments *LostSegments
}

// LostSegment is one segment that was given up on.
type LostSegment struct {
	// Offset is its place in the stream.
	Offset int64
	Bytes  int
	Flight Flight
	// AppLimited says that it was sent while the sender lacked data.
	AppLimited bool
}

// LostSegments is a list that is lent for the length of a call. Events point to
// it, so that they can be compared with ==.
type LostSegments []LostSegment

// All returns the segments in the order in which they were found lost. A nil list has none.
func (l *LostSegments) All() []LostSegment {
	if l == nil {
		return nil
	}
	return *l
}

// Timeout reports that the retransmission timer fired. All data in flight now
// counts as lost, except what was sent too recently to have been acknowledged.
type Timeout struct {
	Flow
	// Count is 1, then 2 and so on while nothing is acknowledged.
	Count int
	// Segments is what the timeout gave up on.
	Segments *LostSegments
}

// Idle reports that the window has gone unused for so long that it may be stale.
type Idle struct {
	Flow
	// Halvings is how often RFC 7661 or RFC 5681 would halve the window by now.
	Halvings int
}

// Base ignores every event and asks for no pacing. Embed it, and write Window
// and the events that matter.
type Base struct{}

// OnSent does nothing.
func (Base) OnSent(Sent) {}

// OnAck does nothing.
func (Base) OnAck(Ack) {}

// OnLoss does nothing.
func (Base) OnLoss(Loss) {}

// OnECN does nothing.
func (Base) OnECN(Flow) {}

// OnTimeout does nothing.
func (Base) OnTimeout(Timeout) {}

// OnUndo does nothing.
func (Base) OnUndo(Flow) {}

// OnIdle does nothing.
func (Base) OnIdle(Idle) {}

// PacingRate is zero.
func (Base) PacingRate() Rate { return 0 }

// Recovery names a way to detect and repair loss without SACK.
type Recovery string

// The kinds of recovery that a controller can ask for.
const (
	// NewRenoRecovery resends on three duplicate ACKs and on each partial ACK (RFC 6582).
	NewRenoRecovery Recovery = "newreno"
	// RenoRecovery resends on three duplicate ACKs and ends at the next new ACK.
	RenoRecovery Recovery = "reno"
	// TahoeRecovery goes back to the lost segment on three duplicate ACKs.
	TahoeRecovery Recovery = "tahoe"
	// VegasRecovery also resends when an ACK finds a segment overdue.
	VegasRecovery Recovery = "vegas"
)

// Traits are a controller's wishes for the sender around it.
type Traits struct {
	// Recovery is used when SACK is not. Empty means NewRenoRecovery.
	Recovery Recovery
	// ExactWindow applies Window as it is during recovery, where the sender
	// would otherwise ease into it by proportional rate reduction.
	ExactWindow bool
}

// TraitsOf returns what c's optional Traits method returns.
func TraitsOf(c Controller) Traits {
	if t, ok := c.(interface{ Traits() Traits }); ok {
		return t.Traits()
	}
	return Traits{}
}
