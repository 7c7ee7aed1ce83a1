package scenario

import (
	"strings"
	"testing"
)

func mustBuild(t *testing.T, source *Source, err error) *Scenario {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	sc, err := source.Build()
	if err != nil {
		t.Fatal(err)
	}
	return sc
}

const cakeThenNetem = "tc qdisc add dev a root handle 1: cake\ntc qdisc add dev a parent 1: netem rate 1mbit"

func TestInputWithoutEffectOpensWithAWarning(t *testing.T) {
	const link, flow = "[[link]]\nnetem = 'rate 1mbit'\n", "[[flow]]\n"
	for text, want := range map[string]string{
		"[[link]]\nnetem = '''" + cakeThenNetem + "'''\n" + flow:           `x:2: netem: "tc qdisc add dev a root handle 1: cake" is not netem`,
		"[[link]]\nnetem = 'rate 1mbit delay 20'\n" + flow:                 "x:2: netem: 20 after delay has no unit",
		"[[link]]\nnetem = 'rate 1mbit at 40s loss 1%'\n" + flow:           "x:2: netem: the run ends at 30s, before the first change",
		"runs = 2\n[[link]]\nnetem = 'rate 1mbit seed 1'\n" + flow:         "x:3: netem: its seed makes the same random choices",
		link + "netem-back = 'loss 1'\nnetem_back = ''\n" + flow:           "x:4: netem_back: netem-back is the same key",
		link + flow + "CC = 'reno'\ncc = 'vegas'":                          "x:5: cc: CC is the same key",
		link + flow + "stagger = '1s'":                                     "x:4: stagger: it does nothing without count",
		link + flow + "cc = 'vegas,beta=9'\nbeta = 8":                      "x:5: beta: cc sets it too",
		link + link + flow + "path = 'link1'":                              "x:3: no flow's path crosses this link",
		"profile = 'bsd'\n" + link + flow + "cc = 'kernel:cubic'":          "x:1: profile: it does not apply to the kernel's TCP",
		"runs = 1\n" + link + flow + "start = '{s}'\n[[vary]]\ns = [1, 2]": "x:1: runs: 1 runs take only so many of the 2",
		"[[link]]\nnetem = 'delay 1ms'\n" + flow:                           "x: nothing limits flow flow1 but its window, which allows 268",
	} {
		source, err := Parse("x", text)
		sc := mustBuild(t, source, err)
		if len(sc.Warnings) != 1 || !strings.HasPrefix(sc.Warnings[0], want) || sc.Endless != nil {
			t.Errorf("%q: got %q, %v; want the warning %q", text, sc.Warnings, sc.Endless, want)
		}
	}
}

func TestFlagsRefuseACommandThatIsNotHonoured(t *testing.T) {
	err := build(FromFlags(Flags{Netem: cakeThenNetem, Flows: []string{"vegas"}}))
	if err == nil || !strings.Contains(err.Error(), "cake") {
		t.Errorf("got %v, want an error that names cake", err)
	}
}

func TestAFlowThatNothingLimitsIsNoticed(t *testing.T) {
	for _, c := range []struct {
		netem, flow     string
		warned, endless bool
	}{
		{"delay 1ms", "cubic", true, true},
		{"", "cubic,window=10KB", true, true},
		{"rate 1mbit delay 1ms", "cubic,reverse=on", true, true},
		{"rate 1mbit delay 1ms at 5s rate 0", "cubic", true, true},
		{"delay 100ms", "cubic", true, false},
		{"delay 1ms loss 1%", "bbr", true, false},
		{"", "bytes=1MB", true, false},
		{"rate 1mbit delay 1ms at 5s rate 0", "cubic,stop=5s", false, false},
		{"delay 1ms", "cubic,window=10KB", false, false},
		{"delay 1ms", "cubic,access=rate 1mbit", false, false},
		{"delay 1ms", "bytes=1MB", false, false},
		{"delay 1ms police 1mbit 9kb", "cubic", false, false},
		{"", "traffic=web", false, false},
	} {
		source, err := FromFlags(Flags{Netem: c.netem, Flows: []string{c.flow}})
		sc := mustBuild(t, source, err)
		if warned := len(sc.Warnings) > 0; warned != c.warned || (sc.Endless != nil) != c.endless {
			t.Errorf("got %q and %v, want %+v", sc.Warnings, sc.Endless, c)
		}
	}
}

func TestBuiltInScenariosDrawNoWarningAndModernOnesTakeTenSeeds(t *testing.T) {
	for _, e := range Builtins() {
		source, err := Parse(e.Name, e.Text)
		sc := mustBuild(t, source, err)
		if len(sc.Warnings) > 0 {
			t.Errorf("got %q, want no warning", sc.Warnings)
		}
		if e.Suite == "modern" && sc.Runs < 10 {
			t.Errorf("%s: got %d runs, want at least 10", e.Name, sc.Runs)
		}
	}
}

func TestOnlyALongFastPathNeedsALargeWindow(t *testing.T) {
	for spec, want := range map[string]bool{
		"rate 100mbit delay 100ms":                    false,
		"rate 10gbit delay 1ms":                       false,
		"delay 100ms loss 1%":                         false,
		"rate 10gbit delay 100ms police 10mbit 64kb":  false,
		"rate 1gbit delay 100ms":                      true,
		"delay 100ms police 1gbit 1mb":                true,
		"rate 10mbit delay 100ms at 5s rate 1gbit":    true,
		"rate 10mbit delay 100ms at 5000s rate 1gbit": false,
	} {
		source, err := Parse("path", "time = '10s'\n[[link]]\nnetem = '"+spec+"'\n[[flow]]\ncc = 'cubic'\n")
		if err != nil {
			t.Fatal(err)
		}
		built, err := source.Build()
		if err != nil {
			t.Fatal(err)
		}
		setup := &built.Cases[0].Setups[0]
		if got := setup.NeedsLargeWindow(&setup.Flows[0]); got != want {
			t.Errorf("%s: got %v, want %v", spec, got, want)
		}
	}
}
