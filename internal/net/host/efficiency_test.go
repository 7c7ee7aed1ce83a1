package host_test

import (
	"cmp"
	"math"
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/tcp"
)

// The bounds leave room above the worst of many seeds, and are still far under
// what a sender does that mistakes delay for loss, or waits for nothing.
const (
	// resentPerLost allows for a lost piece costing its whole segment.
	resentPerLost = 3
	// resentSlack is for tail probes, and the first window that meets a surprise.
	resentSlack = 20 * fullSegment
	fullSegment = 1448
	// slowness is how many times the model's time a transfer may take.
	slowness = 3
)

// Few trials come near the bounds. These do: their paths have packets that skip
// the delay, or an outage of ACKs.
func TestEfficiencyOnHardPaths(t *testing.T) {
	// A seed picks from this list by position, so another entry would make other trials of them.
	controllers := []string{
		"bbr", "card", "cm", "copa", "cubic", "dual", "newreno", "reno", "tahoe", "tri-s", "vegas", "vegas-a", "vegas-star", "vegas-x",
	}
	for _, seed := range []uint64{3942, 5249, 7025, 11409, 12615, 18898, 27925, 42267} {
		newTrial(t, seed, controllers).run()
	}
}

// pathFacts is what the bounds need to know of one direction of a trial's path.
type pathFacts struct {
	delay, jitter time.Duration
	// rate is in bits per second, or zero if nothing limits it.
	rate   float64
	outage time.Duration
	// disorders says that packets can overtake each other, or arrive twice.
	disorders bool
	// jumps says that some packets skip the delay altogether.
	jumps bool
}

// packetTime is how long a full packet takes at the bottleneck.
func (f pathFacts) packetTime() time.Duration {
	if f.rate == 0 {
		return 0
	}
	return time.Duration(1500 * 8 / f.rate * float64(time.Second))
}

// judgeEfficiency bounds the waste and the time of a trial in which everything arrived.
func (tr *trial) judgeEfficiency() {
	for _, a := range tr.apps {
		if tr.weather == dying || a.aborts || a.e == nil || a.err != nil {
			return
		}
	}
	for side := range 2 {
		tr.judgeResent(side)
	}
	tr.judgeTime()
}

func (tr *trial) profileOf(side int) tcp.Profile {
	profile, err := tcp.ParseProfile(tr.setup.Profiles[side])
	must(tr.t, err)
	return profile
}

// jitterRules reports whether jitter makes up much of the round trip.
func (tr *trial) jitterRules() bool {
	out := tr.facts[0]
	back := tr.facts[1]
	return 2*(out.jitter+back.jitter) > out.delay+back.delay
}

// judgeResent compares the bytes that one host resent with those that the path lost.
func (tr *trial) judgeResent(side int) {
	var resent, size int64
	byRACK := true
	for _, a := range tr.apps {
		if a.side == side {
			s := a.e.Stats()
			resent += s.BytesRetransmitted
			size += a.size
			byRACK = byRACK && s.Recovery == "rack"
		}
	}
	_, lost := tr.ledgers[side].lost()
	lostACKs, _ := tr.ledgers[1-side].lost()
	explained := int64(lost + lostACKs*fullSegment)
	allowed := resentPerLost*explained + resentSlack
	allowed += int64(tr.moves) * size // The server refuses what comes from a new address, and no ledger sees that.
	disorder := tr.facts[0].disorders || tr.facts[1].disorders
	switch {
	case tr.jitterRules():
		allowed += 2 * size // RACK waits for a late segment no longer than a round trip
	case tr.bulk && tr.facts[1-side].jumps:
		allowed += size / 4 // an ACK that jumps makes those before it stale, and their SACK blocks are lost
	case disorder && tr.bulk:
		allowed += size / 10 // until the reordering window has grown
	case disorder, !byRACK:
		allowed += size * 3 / 2 // a short flow has no time to learn, and counting ACKs never does
	case tr.setup.Limits[1-side].BufferBytes > 0:
		allowed += size // the receiver drops what it has no memory for
	}
	if resent > allowed {
		tr.fail("host %d: got %d bytes resent, want at most %d, since the path lost %d and %d ACKs", side, resent, allowed, lost, lostACKs)
	}
}

// judgeTime compares the trial's length with a model of the least that a sound sender achieves.
func (tr *trial) judgeTime() {
	var rtt, outages, hostDelay, longestTimeout time.Duration
	lost := 0
	for side, f := range tr.facts {
		profile := tr.profileOf(side)
		rtt += f.delay + f.jitter + f.packetTime() + tr.setup.ClockStep
		outages += f.outage
		hostDelay = max(hostDelay, profile.DelayedACK+profile.Tick)
		longestTimeout = max(longestTimeout, profile.MaxRTO)
		packets, _ := tr.ledgers[side].lost()
		lost += packets
	}
	var moving, paused, took time.Duration
	timeouts := 0
	for _, a := range tr.apps {
		moving += a.timeToSend(rtt, hostDelay)
		paused += a.paused
		timeouts += int(a.e.Stats().Timeouts)
		took = max(took, time.Duration(a.doneAt))
	}
	// A loss excuses a round trip, and a timeout if there was one.
	repairing := time.Duration(lost)*(rtt+hostDelay) + time.Duration(min(timeouts, lost))*longestTimeout
	// A move excuses the wait for a heartbeat, its own round trips and a new start.
	outages += time.Duration(tr.moves) * (backWithin + moving)
	allowed := slowness*moving + repairing + paused + outages
	if took > allowed {
		tr.fail("got a time of %v, want at most %v: %d times %v to send, %v to repair, %v of pauses and %v of outages",
			took, allowed, slowness, moving, repairing, paused, outages)
	}
}

// timeToSend is how long the application's data takes under Reno's rule of one
// more segment each round, starting over at each loss or mark.
func (a *app) timeToSend(rtt, hostDelay time.Duration) time.Duration {
	const safeMSS, openAndClose = 1228, 4
	ours := a.profileOf(a.side)
	theirs := a.profileOf(1 - a.side)
	mss := cmp.Or(min(ours.MSS, safeMSS), safeMSS)
	window := min(cmp.Or(ours.Window, tcp.MaxWindow), cmp.Or(theirs.Window, tcp.MaxWindow))
	segments := float64(a.size)/float64(mss) + float64(a.size)/float64(a.writeSize)
	lost, _ := a.ledgers[a.side].lost()
	signals := lost + a.ledgers[a.side].marks
	growing := math.Sqrt(2 * segments * float64(1+signals))
	if a.bulk && a.setup.Controller[a.side] == "bbr" && !a.jitterRules() {
		growing = 2 * math.Log2(1+segments) // it doubles its rate, whatever is lost
	}
	rounds := openAndClose + growing + 2*float64(a.size)/float64(window)
	if a.bulk {
		hostDelay = time.Millisecond // in a long upload hardly any ACK is delayed, but pacing has its steps
	}
	onTheWire := time.Duration(segments) * (a.facts[a.side].packetTime() + a.facts[1-a.side].packetTime()/10)
	return time.Duration(rounds)*(rtt+hostDelay) + onTheWire
}

func TestAWriterWithMegabytesWaitingIsNotWokenForEachACK(t *testing.T) {
	const profile = "bsd,window=4MiB"
	p := newPair(t, setup{
		Paths: [2]string{"rate 100mbit delay 5ms queue 10000", "delay 5ms"}, Profiles: [2]string{profile, "bsd,window=256KiB"},
		Controller: [2]string{"newreno", "newreno"},
	})
	const size = 12 << 20
	b := p.startBulk(t, size)
	write := b.sender.Notify
	wakes := 0
	b.sender.Notify = func(events tcp.Events) {
		wakes++
		write(events)
	}
	if !p.run(1200*time.Millisecond, func() bool { return b.received == size }) {
		t.Errorf("got %d bytes in 1.2 s, want %d", b.received, size)
	}
	if most := size / (64 << 10); wakes > most {
		t.Errorf("got %d wake-ups, want at most %d", wakes, most)
	}
}
