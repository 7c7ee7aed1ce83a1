package tcp

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vegas-tcp/vegas/internal/text/units"
)

// IsKnob reports whether Set knows the key.
func IsKnob(key string) bool { return new(Profile).knobs()[key] != nil }

// Set changes one knob.
func (p *Profile) Set(key, value string) error {
	knobs := p.knobs()
	set, ok := knobs[key]
	if !ok {
		return fmt.Errorf("unknown knob %q: choose from %s", key, strings.Join(slices.Sorted(maps.Keys(knobs)), ", "))
	}
	if want := set(value); want != "" {
		return fmt.Errorf("%s is %q: use %s", key, value, want)
	}
	return nil
}

// A knob takes a value, or returns a description of those that it takes.
type knob func(value string) (want string)

func (p *Profile) knobs() map[string]knob {
	return map[string]knob{
		"tick":             durationKnob(&p.Tick, 0, 2*time.Second),
		"rtt-clock":        durationKnob(&p.RTTClock, 0, 2*time.Second),
		"min-rto":          durationKnob(&p.MinRTO, 0, time.Minute),
		"max-rto":          durationKnob(&p.MaxRTO, time.Second, 2*time.Minute),
		"delack":           durationKnob(&p.DelayedACK, 0, 500*time.Millisecond),
		"iw":               sizeKnob(&p.InitialWindow, 1, 1000),
		"mss":              sizeKnob(&p.MSS, minMSS, maxBurst),
		"window":           sizeKnob(&p.Window, 1024, 1<<30),
		"recovery":         choiceKnob(&p.Recovery, append(slices.Sorted(maps.Keys(detectors)), autoRecovery)),
		"quickack":         switchKnob(&p.QuickACK),
		"sack":             switchKnob(&p.SACK),
		"compact-sack":     switchKnob(&p.CompactSACK),
		"arrival-times":    switchKnob(&p.ArrivalTimes),
		"timestamps":       switchKnob(&p.Timestamps),
		"wscale":           switchKnob(&p.WindowScale),
		"ecn":              switchKnob(&p.ECN),
		"pacing":           switchKnob(&p.Pacing),
		"prr":              switchKnob(&p.PRR),
		"limited-transmit": switchKnob(&p.LimitedTransmit),
		"tlp":              switchKnob(&p.TailProbe),
		"undo":             switchKnob(&p.Undo),
		"mtu-probes":       switchKnob(&p.MTUProbes),
		"impatient":        switchKnob(&p.Impatient),
	}
}

func switchKnob(v *bool) knob {
	return func(value string) string {
		if value != "on" && value != "off" {
			return "on or off"
		}
		*v = value == "on"
		return ""
	}
}

func choiceKnob(v *string, choices []string) knob {
	return func(value string) string {
		if !slices.Contains(choices, value) {
			return "one of " + strings.Join(choices, ", ")
		}
		*v = value
		return ""
	}
}

func durationKnob(v *time.Duration, low, high time.Duration) knob {
	return func(value string) string {
		if value == "off" {
			value = "0"
		}
		d, err := time.ParseDuration(value)
		if err != nil || d < low || d > high {
			return fmt.Sprintf("a time from %v to %v, with its unit", low, high)
		}
		*v = d
		return ""
	}
}

func sizeKnob(v *int, low, high int) knob {
	return func(value string) string {
		n, err := units.ParseBytes(value)
		if err != nil || n < int64(low) || n > int64(high) {
			return "a number from " + strconv.Itoa(low) + " to " + strconv.Itoa(high)
		}
		*v = int(n)
		return ""
	}
}
