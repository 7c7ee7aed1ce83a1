package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/vegas-tcp/vegas/internal/bench"
	"github.com/vegas-tcp/vegas/internal/cli"
	"github.com/vegas-tcp/vegas/internal/scenario"
)

func init() { commands = append(commands, benchCommand) }

type benchFlags struct {
	scenario.Flags
	mode                       string
	list, show, everyRun, json bool

	// suite is set if the argument names several scenarios.
	suite     string
	entries   []scenario.Entry
	scenarios []*scenario.Scenario
}

func benchCommand() *cobra.Command {
	var b benchFlags
	cmd := &cobra.Command{
		Use:   "bench [NAME | FILE.toml]",
		Short: "Compare controllers on an emulated network",
		Long: `Compare controllers on an emulated network, running the real stack in virtual time.
The scenario is built in (see --list), a TOML file, or given by --netem and --flow.

FLOW is cc=NAME and then any of start=10s, stop=20s, bytes=1MiB, mss=1400, window=50KiB,
delay=20ms (extra RTT), count=4, the profile's knobs and the controller's parameters.`,
		Example: `  vegasctl bench papers
  vegasctl bench --netem 'rate 10mbit delay 20ms queue 100' --flow cc=vegas --flow cc=cubic,start=10s
  vegasctl bench --netem 'rate 10mbit delay 20ms loss {loss}' --flow cc={cc} --sweep cc=vegas,cubic --sweep loss=0%,1% --runs 10
  vegasctl bench --show brakmo-alone > mine.toml && vegasctl bench mine.toml --json`,
		Args: func(_ *cobra.Command, args []string) error { return b.prepare(args) },
		RunE: cli.Action(b.run),
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&b.Netem, "netem", "", "the path that data takes; `SPEC` is as for tc netem")
	f.StringVar(&b.NetemBack, "netem-back", "", "the path that ACKs take, by `SPEC`")
	f.StringArrayVar(&b.Flows, "flow", nil, "add a `FLOW`; may repeat")
	f.StringArrayVar(&b.Sweeps, "sweep", nil, "run once for each of `NAME=A,B,C`, in place of {NAME} in other flags; may repeat")
	f.StringVar(&b.Time, "time", "", "the `LENGTH` of a run (default 30s, or until transfers with bytes= end)")
	f.StringVar(&b.Profile, "profile", "", "TCP features, `NAME[,knob=value...]`: modern or bsd (default modern)")
	f.StringVar(&b.Runs, "runs", "", "repeat each case `N` times, with successive seeds")
	f.StringVar(&b.Seed, "seed", "", "start from seed `N` (default 1)")
	f.StringVar(&b.mode, "mode", "sim", "where to run: `sim`")
	f.BoolVar(&b.everyRun, "each-run", false, "also print every flow and link of every run")
	f.BoolVar(&b.json, "json", false, "print the result as JSON, with every run")
	f.BoolVar(&b.list, "list", false, "list the built-in scenarios")
	f.BoolVar(&b.show, "show", false, "print the file of the built-in scenario NAME")
	return cmd
}

func (b *benchFlags) prepare(args []string) error {
	described := b.Netem != "" || b.NetemBack != "" || len(b.Flows)+len(b.Sweeps) > 0
	switch {
	case len(args) > 1:
		return fmt.Errorf("unexpected argument %q: name one scenario, and quote a SPEC", args[1])
	case b.mode != "sim":
		return fmt.Errorf("--mode %s is not available: this version has only sim", b.mode)
	case b.list:
		return nil
	case len(args) == 1 && described:
		return errors.New("a scenario has its own links and flows: to change them, edit a copy from --show")
	case len(args) == 0 && (!described || b.show):
		return errors.New("name a scenario (see --list), or give --netem and --flow")
	case described:
		return b.add(scenario.FromFlags(b.Flags))
	case strings.ContainsAny(args[0], "./") && !b.show:
		return b.add(scenario.Load(args[0]))
	}
	var err error
	if b.entries, err = scenario.Find(args[0]); len(b.entries) > 0 && b.entries[0].Suite == args[0] {
		if b.suite = args[0]; b.show {
			return fmt.Errorf("%s is a suite: --show takes one of its scenarios (see --list)", args[0])
		}
	}
	for i := 0; i < len(b.entries) && err == nil; i++ {
		err = b.add(scenario.Parse(b.entries[i].Name, b.entries[i].Text))
	}
	return err
}

func (b *benchFlags) add(source *scenario.Source, err error) error {
	if err != nil {
		return err
	}
	source.Override(b.Flags)
	sc, err := bench.Prepare(source)
	b.scenarios = append(b.scenarios, sc)
	return err
}

func (b *benchFlags) run(ctx context.Context) error {
	switch {
	case b.list:
		return listScenarios()
	case b.show:
		_, err := fmt.Print(b.entries[0].Text)
		return err
	}
	suite := bench.Suite{Version: bench.Version, Suite: b.suite}
	for i, sc := range b.scenarios {
		result, err := bench.Simulate(ctx, sc, bench.Options{Progress: benchProgress(sc.Name)})
		if err != nil {
			return err
		}
		if suite.Scenarios = append(suite.Scenarios, result); !b.json {
			if i > 0 {
				fmt.Println()
			}
			result.WriteText(os.Stdout, b.everyRun)
		}
	}
	switch {
	case !b.json:
		return nil
	case b.suite != "":
		return jsonEncoder(os.Stdout).Encode(suite)
	}
	return jsonEncoder(os.Stdout).Encode(suite.Scenarios[0])
}

func benchProgress(name string) func(done, total int) {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return nil
	}
	return func(done, total int) {
		if fmt.Fprint(os.Stderr, "\r\x1b[K"); done < total {
			fmt.Fprintf(os.Stderr, "%q: run %d of %d", name, done+1, total)
		}
	}
}

func listScenarios() error {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "SUITE\tNAME\tTITLE")
	for _, e := range scenario.Builtins() {
		source, err := scenario.Parse(e.Name, e.Text)
		if err != nil {
			return err
		}
		fmt.Fprintf(w, "%s\t%s\t%s\n", e.Suite, e.Name, source.Title())
	}
	return w.Flush()
}
