package scenario

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/emu"
	"github.com/vegas-tcp/vegas/internal/text/units"
)

const (
	// endlessBytes is about 70 million packets, which take the simulator a minute or more.
	endlessBytes = 100e9
	// UsualWindow is as far as a simulated window grows, unless its path needs more.
	// On a path without a rate it is all that limits a flow, and so the run's length.
	UsualWindow = 32 << 20
	// roundTripsToRepair is how many round trips of data may wait behind a segment that is lost again and again.
	roundTripsToRepair = 8
)

// phaseAt sums up a flow's whole path at one time. Its Delay is the round trip,
// and its Restraint and Rate are those of the way which the data takes.
func (s *Setup) phaseAt(f *Flow, t time.Duration) emu.Phase {
	path := emu.Phase{Until: emu.Forever, Delay: f.Delay, Rate: math.Inf(1)}
	add := func(data, acks emu.Spec) {
		there, back := data.PhaseAt(t), acks.PhaseAt(t)
		path.Until = min(path.Until, there.Until, back.Until)
		path.Restraint = max(path.Restraint, there.Restraint)
		path.Rate = min(path.Rate, there.Rate)
		path.Delay += there.Delay + back.Delay
		if back.Restraint == emu.Limited {
			path.Delay = max(path.Delay, time.Microsecond) // ACKs take time to send
		}
	}
	add(f.Access.Out, f.Access.Back)
	for _, i := range f.Path {
		if l := &s.Links[i]; f.Reverse {
			add(l.Back, l.Out)
		} else {
			add(l.Out, l.Back)
		}
	}
	return path
}

// NeedsLargeWindow reports whether a flow's path ever has a rate and a delay for which UsualWindow may be too small.
func (s *Setup) NeedsLargeWindow(f *Flow) bool {
	for t := time.Duration(0); t < s.Time; {
		phase := s.phaseAt(f, t)
		bytesInFlight := phase.Rate / 8 * phase.Delay.Seconds()
		if !math.IsInf(phase.Rate, 1) && roundTripsToRepair*bytesInFlight > UsualWindow {
			return true
		}
		t = phase.Until
	}
	return false
}

// reviewSpeed speaks up about a bulk flow that its path does not limit, before its run seems to hang.
func (b *builder) reviewSpeed(s *Setup, f *Flow) {
	if f.Traffic != Bulk {
		return
	}
	end := min(cmp.Or(f.Stop, s.Time), s.Time)
	for t := f.Start; t < end; {
		phase := s.phaseAt(f, t)
		until := min(phase.Until, end)
		if phase.Restraint != emu.Limited {
			b.reviewUnlimited(f, phase, until-t)
		}
		t = until
	}
}

func (b *builder) reviewUnlimited(f *Flow, path emu.Phase, length time.Duration) {
	const remedy = "add a rate to its path, as in 'rate 100mbit'"
	if path.Delay == 0 {
		problem := fmt.Errorf("nothing limits flow %s, and its packets take no time: %s", f.Name, remedy)
		b.warnf("", "%v", problem)
		if path.Restraint == emu.Unrestrained && !f.Sized() {
			b.endless = problem // virtual time would stand still
		}
		return
	}
	chosen := cmp.Or(f.Profile.Window, f.ReceiverProfile.Window)
	bytesPerSecond := float64(cmp.Or(chosen, UsualWindow)) / path.Delay.Seconds()
	takesLong := bytesPerSecond*length.Seconds() > endlessBytes
	speed := units.FormatRate(8 * bytesPerSecond)
	switch {
	case f.Sized() || chosen > 0 && !takesLong:
	case path.Restraint == emu.Unrestrained:
		problem := fmt.Errorf("nothing limits flow %s but its window, which allows %s: %s", f.Name, speed, remedy)
		b.warnf("", "%v", problem)
		if takesLong && b.typed {
			b.endless = problem // a stored file must go on opening
		}
	case takesLong:
		b.warnf("", "nothing limits flow %s but loss, so it may reach %s and run for long: %s", f.Name, speed, remedy)
	}
}
