//go:build linux

// Peers measures this stack beside others, in alternation, and prints medians and
// ratios. It needs root. All traffic stays in network namespaces of its own.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

var (
	rounds  = flag.Int("rounds", 5, "how often to measure each contender")
	length  = flag.Duration("time", 2*time.Second, "the length of a timed measurement")
	only    = flag.String("only", "", "run only the works whose name matches this `REGEXP`")
	who     = flag.String("who", "", "run only the contenders whose name matches this `REGEXP`")
	profile = flag.String("profile", "", "write each child's CPU profile into this `DIR`")
)

func main() {
	flag.Parse()
	var err error
	if flag.NArg() > 0 {
		err = runChild(flag.Arg(0), flag.Arg(1))
	} else {
		err = compare()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
}

func compare() error {
	chosen, err := regexp.Compile(*only)
	named, whoErr := regexp.Compile(*who)
	if err != nil || whoErr != nil || *rounds < 1 {
		return errors.New("-only and -who take regular expressions, and -rounds at least 1")
	}
	shared, err := os.MkdirTemp("", "vegas-peers-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(shared) }()
	for _, w := range works {
		w.contenders = slices.DeleteFunc(w.contenders, func(c contender) bool { return !named.MatchString(c.name) })
		if !chosen.MatchString(w.name) || len(w.contenders) == 0 {
			continue
		}
		if w.prepare != nil {
			if err := w.prepare(shared); err != nil {
				return fmt.Errorf("%s: %w", w.name, err)
			}
		}
		results := make([][]figures, len(w.contenders))
		for range min(*rounds, w.mostRounds()) {
			if err := runRound(w, results); err != nil {
				return err
			}
		}
		if err := report(os.Stdout, w, results); err != nil {
			return err
		}
	}
	return nil
}

// runRound adds one measurement to each contender's results.
func runRound(w work, results [][]figures) error {
	var round errgroup.Group
	if !w.together {
		round.SetLimit(1)
	}
	for i, c := range w.contenders {
		round.Go(func() error {
			stolen := watchStolen()
			f, err := measure(c)
			if err != nil {
				return fmt.Errorf("%s, %s: %w", w.name, c.name, err)
			}
			f[stolenUnit] = stolen()
			results[i] = append(results[i], f)
			return nil
		})
	}
	return round.Wait()
}
