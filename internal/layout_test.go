// Package internal_test holds the module to the layout that docs/architecture.md describes.
package internal_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/vegas-tcp/vegas/"

// layer is a height in the design. A package may import those of its own layer and of lower ones.
type layer int

const (
	leaves layer = iota
	controllers
	protocols
	libraries
	services
	applications
	commandLine
	programs
)

// layers must list every package, apart from the examples.
var layers = map[layer][]string{
	leaves: {
		"stack/clock", "stack/link", "bench/scenarios", "internal/net/wire", "internal/ring",
		"internal/text/printable", "internal/text/table", "internal/text/textfile", "internal/text/units",
		"internal/sys/memory", "internal/sys/netspace", "internal/sys/route", "internal/sys/signals", "internal/sys/socket", "internal/sys/version",
	},
	controllers: {"cc", "cc/cm"},
	protocols: {
		"internal/net/capture", "internal/net/emu", "internal/net/host", "internal/net/poll", "internal/net/tcp", "internal/net/trace",
	},
	libraries: {"stack", "tun", "tun/udp", "netem"},
	services: {
		"cc/cm/managed", "internal/sys/behindlink",
		"internal/service/client", "internal/service/endpoint", "internal/service/external", "internal/service/frame",
		"internal/service/perf", "internal/service/record", "internal/service/server", "internal/service/session",
		"internal/service/datagram", "internal/service/sharedcm", "internal/service/transfer", "internal/service/tunnel",
		"internal/service/dial", "internal/service/overssh", "internal/service/transfer/delta",
		"internal/service/transfer/exclude", "internal/service/transfer/packing", "internal/service/transfer/sparse",
	},
	applications: {
		"bench",
		"internal/daemon", "internal/daemon/config", "internal/daemon/control", "internal/daemon/metrics",
		"internal/lab/campaign", "internal/lab/demo", "internal/lab/plot", "internal/lab/replay", "internal/lab/report", "internal/lab/runner", "internal/lab/scenario",
	},
	commandLine: {"cli", "cli/internal/program", "cli/internal/vegasctl", "cli/internal/vegasd"},
	// Nothing but tests may import testenv, and tests are not checked.
	programs: {"cmd/vegasctl", "cmd/vegasd", "bench/peers", "bench/peers/ns2", "internal/testenv"},
}

// barred are imports that the layers alone would allow. A name that ends in "..." stands for all that start so.
var barred = []struct {
	from, to []string
	reason   string
}{
	{[]string{"cc", "cc/cm"}, []string{"stack...", "internal/net/..."}, "controllers know nothing of the stack"},
	{[]string{"tun...", "netem", "internal/net/emu"}, []string{"stack", "cc...", "internal/net/tcp", "internal/net/host"}, "links know nothing of TCP's state"},
	{[]string{"internal/daemon..."}, []string{"bench...", "internal/lab/..."}, "the daemon runs no experiments"},
	{[]string{"bench", "internal/lab/..."}, []string{"internal/daemon..."}, "experiments use the services without the daemon"},
	{[]string{"internal/lab/..."}, []string{"bench"}, "bench wraps the lab"},
	{[]string{"cmd/...", "examples/..."}, []string{"internal/..."}, "programs use only what another module could"},
}

func matches(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		prefix, isOpen := strings.CutSuffix(pattern, "...")
		return name == pattern || isOpen && strings.HasPrefix(name, prefix)
	})
}

func isExample(name string) bool { return strings.HasPrefix(name, "examples/") }

func layerOf(name string) (l layer, known bool) {
	for l, names := range layers {
		if slices.Contains(names, name) {
			return l, true
		}
	}
	return programs, isExample(name)
}

// readImports returns each package with those of this module that it imports, on any platform. It leaves out tests.
func readImports(t *testing.T) map[string][]string {
	imports := map[string][]string{}
	err := fs.WalkDir(os.DirFS(".."), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		if entry.IsDir() && matches([]string{"testdata", "vendor", "....", "_..."}, entry.Name()) {
			return fs.SkipDir // as the go command does
		}
		if path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") {
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), "../"+name, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		found := imports[path.Dir(name)]
		for _, spec := range file.Imports {
			imported, isOurs := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module)
			if isOurs && !slices.Contains(found, imported) {
				found = append(found, imported)
			}
		}
		imports[path.Dir(name)] = found
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return imports
}

func TestImportsPointOneWay(t *testing.T) {
	for from, imports := range readImports(t) {
		own, known := layerOf(from)
		if !known {
			t.Errorf("got the package %s, want it in one of this test's layers", from)
		}
		for _, to := range imports {
			if other, known := layerOf(to); known && other > own {
				t.Errorf("%s: got an import of %s, want only packages of its own layer or a lower one", from, to)
			}
			for _, rule := range barred {
				if matches(rule.from, from) && matches(rule.to, to) {
					t.Errorf("%s: got an import of %s, want none: %s", from, to, rule.reason)
				}
			}
		}
	}
}

func TestEveryListedPackageExists(t *testing.T) {
	packages := readImports(t)
	for _, names := range layers {
		for _, name := range names {
			if _, exists := packages[name]; !exists {
				t.Errorf("got no package %s, want it to exist or to leave this test's layers", name)
			}
		}
	}
}

func TestTheArchitecturePageMapsEveryPackage(t *testing.T) {
	page, err := os.ReadFile("../docs/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	for name := range readImports(t) {
		if !isExample(name) && !strings.Contains(string(page), "`"+name+"`") {
			t.Errorf("got no mention of `%s` in docs/architecture.md, want a row that says what it does", name)
		}
	}
}
