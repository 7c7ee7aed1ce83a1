//go:build linux

package main

import (
	"strings"
	"testing"
)

func TestRatiosAreTakenWithinARound(t *testing.T) {
	var out strings.Builder
	w := work{name: "w", contenders: []contender{{name: "a"}, {name: "b"}}}
	if err := report(&out, w, [][]figures{{{"x": 2}, {"x": 30}, {"x": 10}}, {{"x": 1}, {"x": 10}, {"x": 20}}}); err != nil {
		t.Fatal(err)
	}
	if text := out.String(); !strings.Contains(text, "10 x") || !strings.Contains(text, "a has 2.00 times that") {
		t.Errorf("got %s", text)
	}
}

func TestEveryContenderExists(t *testing.T) {
	for _, w := range works {
		for _, c := range w.contenders {
			if loads[c.load] == nil || c.server != "" && servers[c.server] == nil {
				t.Errorf("%s: %+v", w.name, c)
			}
		}
	}
}
