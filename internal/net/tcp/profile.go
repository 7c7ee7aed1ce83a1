package tcp

import (
	"fmt"
	"math"
	"strings"
	"time"
)

// MaxWindow is the largest window that TCP can express, just under 1 GiB (RFC 7323 section 2.3).
const MaxWindow = math.MaxUint16 << maxWindowScale

// Profile selects the features and timers of a host's TCP.
type Profile struct {
	// Tick makes the event timer coarse. Zero leaves it as fine as it is.
	Tick time.Duration
	// RTTClock selects BSD's timeout estimator, with a clock of this period.
	RTTClock time.Duration
	// MinRTO is a floor under the timeout. MaxRTO is where its backoff stops.
	MinRTO, MaxRTO time.Duration
	// DelayedACK is the longest that an ACK waits. Zero acknowledges each segment.
	DelayedACK time.Duration
	// QuickACK leaves out that delay while the sender's window is likely to be small.
	QuickACK bool
	// InitialWindow is in segments.
	InitialWindow int
	// MSS limits the payload of a segment. Zero leaves it to the path.
	MSS int
	// Window fixes the size of both buffers. Zero lets them grow to the path.
	Window int
	// Recovery names a loss detector. "auto" is RACK with SACK, and otherwise
	// the controller's choice.
	Recovery string

	SACK, Timestamps, WindowScale, ECN bool
	// ArrivalTimes agrees to report when data arrives, and asks for such reports if the controller wants them.
	ArrivalTimes bool
	// CompactSACK offers Srijith's shorter encoding of SACK blocks.
	CompactSACK                           bool
	Pacing, PRR, LimitedTransmit          bool
	TailProbe, Undo, MTUProbes, Impatient bool
}

// Modern is the default profile.
func Modern() Profile {
	return Profile{
		MaxRTO:        5 * time.Second,       // so that sending resumes soon after an outage
		DelayedACK:    40 * time.Millisecond, // Linux's shortest
		InitialWindow: 10,                    // RFC 6928
		Recovery:      autoRecovery,

		QuickACK: true, SACK: true, Timestamps: true, WindowScale: true, ECN: true, ArrivalTimes: true,
		Pacing: true, PRR: true, LimitedTransmit: true, TailProbe: true, Undo: true, MTUProbes: true, Impatient: true,
	}
}

// BSD is the host of the papers.
func BSD() Profile {
	const tick = 500 * time.Millisecond // the period of 4.3BSD's slow timer
	return Profile{
		Tick:          tick,
		RTTClock:      tick,
		MaxRTO:        64 * time.Second, // its TCPTV_REXMTMAX
		InitialWindow: 1,
		Recovery:      autoRecovery,
		WindowScale:   true,
	}
}

// ParseProfile reads "[modern|bsd][,knob=value...]".
func ParseProfile(spec string) (Profile, error) { return Modern().With(spec) }

// With is ParseProfile, but a spec without a name only changes p's knobs.
func (p Profile) With(spec string) (Profile, error) {
	if strings.TrimSpace(spec) == "" {
		return p, nil
	}
	for i, field := range strings.Split(strings.ToLower(spec), ",") {
		key, value, isKnob := strings.Cut(field, "=")
		key = strings.TrimSpace(key)
		switch {
		case isKnob || i > 0:
			if err := p.Set(key, strings.TrimSpace(value)); err != nil {
				return p, fmt.Errorf("profile: %w", err)
			}
		case key == "bsd":
			p = BSD()
		case key == "modern":
			p = Modern()
		default:
			return p, fmt.Errorf("unknown profile %q: choose modern or bsd, then any knobs, as in modern,sack=off", key)
		}
	}
	return p, nil
}
