package runner_test

import (
	"regexp"
	"testing"

	"github.com/vegas-tcp/vegas/internal/lab/runner"
	"github.com/vegas-tcp/vegas/internal/lab/scenario"
)

// modern runs a built-in scenario for one controller.
func modern(t *testing.T, name, controller string) []runner.Case {
	entries, err := scenario.Find(name)
	if err != nil {
		t.Fatal(err)
	}
	return fromText(t, regexp.MustCompile(`cc = \[.*`).ReplaceAllString(entries[0].Text, `cc = ["`+controller+`"]`)).All()
}

func TestVegasXMeetsItsTargets(t *testing.T) {
	// For each measure, the least and the most that it may be.
	for name, bounds := range map[string][][2]float64{
		"path-deep": {{90, 100}, {0, 5}}, "path-shallow": {{90, 100}, {0, 5}}, "path-lossy": {{90, 100}, {0, 5}}, "path-geo": {{13, 20}, {0, 30}},
		"start": {{90, 100.1}}, "reroute": {{90, 100.1}, {0, 5}}, "rate-change": {{90, 100.1}, {0, 5}},
		"fairness": {{0.95, 1}, {0, 15}}, "rival": {{35, 65}, {0, 5}}, "small-buffer": {{0, 1}, {80, 100}}, "noise": {{80, 100}},
	} {
		t.Run(name, func(t *testing.T) {
			skipIfSlow(t)
			t.Parallel()
			for _, c := range modern(t, name, "vegas-x") {
				for i, b := range bounds {
					if m := c.Measures[i]; m.Mean < b[0] || m.Mean > b[1] {
						t.Errorf("%s: %s is %v, want %v to %v", c.Label(), m.Name, m.Mean, b[0], b[1])
					}
				}
			}
		})
	}
}

// policed runs vegas-x behind a policer on a fast link, and returns the measures.
func policed(t *testing.T, spec string, formulas ...string) (values []float64) {
	text := trial{seconds: 40, out: spec, flows: []string{"cc=vegas-x"}, measures: formulas}.text(path{rate: 200, rtt: 40})
	for _, m := range fromText(t, "warmup = '5s'\n"+text).Measures {
		values = append(values, m.Mean)
	}
	return values
}

// A bucket's first burst draws any start past its rate, so the first seconds are left out.
func TestVegasXFindsAPolicersRate(t *testing.T) {
	for spec, mbit := range map[string]float64{"100mbit 128kb": 100, "20mbit 32kb": 20, "20mbit 1mb": 20, "5mbit 64kb": 5} {
		got := policed(t, "police "+spec, "100 * link.queue_drops / link.packets", "goodput(flow1, 5, 40) / 1e6")
		if got[0] >= 1 || got[1] < 0.9*mbit {
			t.Errorf("police %s: %.2f%% lost at %.1f Mbit/s", spec, got[0], got[1])
		}
	}
}

func TestRandomLossInAStartIsNotTakenForAPolicer(t *testing.T) {
	skipIfSlow(t)
	text := trial{seconds: 3, out: "queue 3000 loss 2%", flows: []string{"cc=vegas-x"}}.text(path{rate: 400, rtt: 80})
	slow := 0
	for _, run := range fromText(t, "runs = 30\n"+text).Runs {
		if run.Flows[0].Goodput < 150e6 {
			slow++
		}
	}
	if slow > 3 { // a loss in the handshake or the first window is slow in any case
		t.Errorf("%d of 30 starts were slow", slow)
	}
}

func TestVegasXNoticesThatAPolicerHasGone(t *testing.T) {
	skipIfSlow(t)
	if got := policed(t, "police 20mbit 128kb at 15s police 0", "100 * utilization(link, 25, 40)"); got[0] < 90 {
		t.Errorf("it uses %.0f%% of the link", got[0])
	}
}

func TestShortTransfersTakeNoLongerThanCubics(t *testing.T) {
	cubic := modern(t, "short", "cubic")
	for i, c := range modern(t, "short", "vegas-x") {
		if got, most := c.Measures[0].Mean, cubic[i].Measures[0].Mean; got > 1.01*most {
			t.Errorf("%s: %v ms, and CUBIC takes %v", c.Label(), got, most)
		}
	}
}

// The figures are those of Linux's BBR behind vegasctl link, in docs/modes.md.
func TestBBRIsLikeTheKernels(t *testing.T) {
	skipIfSlow(t)
	for name, want := range map[string][2]float64{"path-deep": {94.1, 12}, "path-lossy": {92.8, 10}} {
		measures := modern(t, name, "bbr")[0].Measures
		near(t, name+" goodput", measures[0].Mean, want[0], 0.03)
		near(t, name+" delay", measures[1].Mean, want[1], 0.3)
	}
}

func TestCopaHoldsItsFewSegments(t *testing.T) {
	r := fromFlags(t, scenario.Flags{Netem: "rate 10mbit delay 20ms queue 200", NetemBack: "delay 20ms", Flows: []string{"cc=copa"}})
	if r.Link.Utilization < 0.9 || r.Link.QueueMean > 6 {
		t.Errorf("got %+v", r.Link)
	}
}

func TestCrowdsOfVegasXShareEvenlyBehindAShortQueue(t *testing.T) {
	skipIfSlow(t)
	for _, flows := range []string{"count=2", "count=8,stagger=1s", "count=32", "count=64", "count=64,stagger=100ms"} {
		tr := trial{seconds: 35, out: "queue 1000", flows: []string{"cc=vegas-x," + flows}, measures: []string{"fairness(all, 15, 35)", "link.queue_delay_p50_ms"}}
		got := fromText(t, tr.text(path{rate: 20, rtt: 40})).Measures
		if got[0].Mean < 0.9 || got[1].Mean > 75 {
			t.Errorf("%s: got a Jain's index of %.2f at %.0f ms of queue, want 0.9 and at most 75", flows, got[0].Mean, got[1].Mean)
		}
	}
}

// Most of these flows start behind the queue of the others, so they take it for part of BaseRTT.
func TestACrowdOfVegasXThatArrivesFastSettles(t *testing.T) {
	skipIfSlow(t)
	for _, stagger := range []string{"20ms", "50ms"} {
		flows := []string{"cc=vegas-x,count=64,stagger=" + stagger}
		tr := trial{seconds: 40, out: "queue 1000", flows: flows, measures: []string{"fairness(all, 15, 40)", "delay(link, 35, 40)"}}
		got := fromText(t, "runs = 3\n"+tr.text(path{rate: 20, rtt: 40})).Measures
		if got[0].Min < 0.9 || got[1].Max > 75 {
			t.Errorf("%s apart: got a Jain's index of %.2f at %.0f ms of queue, want 0.9 and at most 75", stagger, got[0].Min, got[1].Max)
		}
	}
}

func TestVegasXKeepsAThinReturnPathFree(t *testing.T) {
	const forward, back = 100, 2 // Mbit/s
	tr := trial{seconds: 15, out: "queue 800 loss 0.5%", back: "rate 2mbit queue 100", flows: []string{"cc=vegas-x"}}
	r := fromText(t, tr.text(path{rate: forward, rtt: 100}))
	if got := r.Flows[0].Goodput; got < 85e6 {
		t.Errorf("got %.0f Mbit/s, want 85", got/1e6)
	}
	if got := back * r.Links[1].Utilization / (forward * r.Links[0].Utilization); got > 0.015 {
		t.Errorf("got ACKs of %.1f%% of the data, want under 1.5%%", 100*got)
	}
}

func TestVegasXMatchesBBROnVaryingLinksWithLessQueue(t *testing.T) {
	skipIfSlow(t)
	for _, name := range []string{"cellular", "satellite"} {
		ours := modern(t, name, "vegas-x")[0].Measures
		bbr := modern(t, name, "bbr")[0].Measures
		if ours[0].Mean < 0.97*bbr[0].Mean || ours[1].Mean > 0.8*bbr[1].Mean {
			t.Errorf("%s: got %.0f%% at %.0f ms, want bbr's %.0f%% at well under its %.0f ms", name, ours[0].Mean, ours[1].Mean, bbr[0].Mean, bbr[1].Mean)
		}
	}
}

// The buffer is a sixteenth of the path, so overflows come on top of the random loss.
func TestVegasXFillsALongLossyGigabitPath(t *testing.T) {
	skipIfSlow(t)
	t.Parallel()
	measures := []string{"goodput(flow1, 0, 5) / 1e6", "goodput(flow1, 5, 15) / 1e6", "100 * link.queue_drops / link.packets"}
	flow := trial{seconds: 15, out: "queue 1000 loss 1%", flows: []string{"cc=vegas-x"}, measures: measures}
	got := fromText(t, "runs = 2\n"+flow.text(path{rate: 1000, rtt: 200})).Measures
	if start := got[0].Mean; start < 280 {
		t.Errorf("got %.0f Mbit/s in the start, want at least 280", start)
	}
	if later := got[1].Mean; later < 850 {
		t.Errorf("got %.0f Mbit/s after the start, want at least 850", later)
	}
	if overflow := got[2].Mean; overflow > 1.2 {
		t.Errorf("got %.2f%% lost to overflow, want at most 1.2%%", overflow)
	}
}
