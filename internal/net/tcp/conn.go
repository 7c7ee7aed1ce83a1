package tcp

import (
	"math"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// noOffset stands for a FIN that has not been queued or seen.
const noOffset offset = math.MaxInt64

// DefaultUserTimeout is how long a peer may stay silent (RFC 1122's R2).
const DefaultUserTimeout = 2 * time.Minute

// Params are what the host chooses for a new connection.
type Params struct {
	Sink       Sink
	Controller *cc.Spec
	ISS        wire.Seq
	// TimestampOffset hides the host's clock from the peer.
	TimestampOffset uint32
	Path            Path
	// SynECN is the ECN field with which a passive open's SYN arrived.
	SynECN    wire.ECN
	KeepAlive time.Duration
	// MoveRole is the part to play if the peer can move connections too. A server needs a MoveToken.
	MoveRole  MoveRole
	MoveToken uint64
}

// Conn is a transmission control block.
type Conn struct {
	env    *Env
	sink   Sink
	state  State
	events Events
	err    error
	// softErr is the latest ICMP error, to explain a timeout.
	softErr error

	iss, irs wire.Seq
	features
	handshake handshake
	stamps    timestamps

	// The send sequence variables of RFC 9293 section 3.3.1. sndMax is the highest
	// offset sent; sndNxt falls behind it only when the peer takes back window.
	// sndEdge is SND.UNA + SND.WND, the right edge of the peer's window.
	sndUna, sndNxt, sndMax, sndEdge offset
	sndWl1                          offset
	// maxSndWnd is the largest window that the peer has offered (RFC 5961's MAX.SND.WND).
	maxSndWnd int
	// sndEnd is the end of what the application wrote, and sndFin where our FIN goes.
	sndEnd, sndFin offset
	sndBuf         buffer
	// shortEnd is the end of the latest short segment, for Nagle's rule.
	shortEnd offset
	writer   writerState
	// tablePages is what the budget has counted for the tables.
	tablePages int32

	spec      *cc.Spec
	control   cc.Controller
	timed     cc.Timed // control again, if it is one
	board     scoreboard
	detector  detector
	recovery  recovery
	tailProbe tailProbe
	ecn       ecnSender
	accurate  accurateECN
	delivery  delivery
	usage     usage
	rtt       rttEstimator
	back      returnPath
	pacer     pacer
	path      pathMTU

	rcv    receiver
	timers timers
	counts Counts

	move      moving
	heartbeat heartbeat

	options socketOptions

	// nagle and corked hold short segments back; see SetNoDelay and SetCork.
	nagle, corked bool
	// orphan says that the application has closed its end altogether.
	orphan                 bool
	keepAlive, userTimeout time.Duration
}

// features are the options that both ends agreed on.
type features struct {
	useSACK, useTimestamps, useScaling, useECN bool
	useCompactSACK, useArrivalTimes            bool
	sndScale, rcvScale                         uint8
}

func (c *Conn) init(now clock.Instant, env *Env, p Params, state State) {
	profile := &env.Profile
	*c = Conn{
		env:   env,
		sink:  p.Sink,
		state: state,
		iss:   p.ISS,
		spec:  p.Controller,
		features: features{
			useSACK:        profile.SACK,
			useTimestamps:  profile.Timestamps,
			useScaling:     profile.WindowScale,
			useECN:         profile.ECN,
			useCompactSACK: profile.SACK && profile.CompactSACK,
		},
		sndNxt:      firstByte,
		sndMax:      firstByte,
		sndEnd:      firstByte,
		sndFin:      noOffset,
		move:        moving{role: p.MoveRole, token: p.MoveToken},
		keepAlive:   p.KeepAlive,
		userTimeout: DefaultUserTimeout,
	}
	// A listener agrees whatever its controller, since the peer's may want the reports.
	c.useArrivalTimes = profile.ArrivalTimes && (state == SynReceived || p.Controller.Algorithm().ArrivalTimes)
	c.accurate = newAccurateECN(p.SynECN)
	c.stamps.offset = p.TimestampOffset
	c.sndBuf.first = firstByte
	c.path.Path = p.Path
	c.handshake.due = true
	c.timers.init(now)
	c.rcv.init(env)
	for c.useScaling && math.MaxUint16<<c.rcvScale < c.rcv.maxSize {
		c.rcvScale++
	}
}

// State returns the connection's state.
func (c *Conn) State() State { return c.state }

// Err is why the connection ended, or nil if it has not or ended cleanly.
func (c *Conn) Err() error { return c.err }

// TakeEvents returns and clears the events raised so far.
func (c *Conn) TakeEvents() Events {
	e := c.events
	c.events = 0
	return e
}

// HasEvents reports whether TakeEvents would return any.
func (c *Conn) HasEvents() bool { return c.events != 0 }

// SetNoDelay turns Nagle's algorithm off or on. It starts off.
func (c *Conn) SetNoDelay(noDelay bool) { c.nagle = !noDelay }

// SetCork holds new data back, while it is on, until there is enough for a large burst.
func (c *Conn) SetCork(cork bool) { c.corked = cork }

// SetKeepAlive probes a peer that has been silent for so long. Zero turns it off.
func (c *Conn) SetKeepAlive(now clock.Instant, interval time.Duration) {
	c.keepAlive = interval
	c.timers.keepAliveSent = now
	c.timers.keepAliveProbes = 0
}

// SetUserTimeout sets how long data or probes may go unanswered. Zero restores the default.
func (c *Conn) SetUserTimeout(d time.Duration) {
	if d <= 0 {
		d = DefaultUserTimeout
	}
	c.userTimeout = d
}

// outstanding is the data that is sent and not cumulatively acknowledged (RFC 5681's FlightSize).
func (c *Conn) outstanding() int { return int(c.sndNxt - c.sndUna) }
