//go:build linux

package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestThePageHasItsStatedSizes(t *testing.T) {
	total, small := 0, 0
	for _, size := range objectSizes() {
		total += size
		if size < medianObject {
			small++
		}
	}
	if total < 2_550_000 || total > 2_650_000 || small != pageObjects/2 {
		t.Errorf("got %d bytes and %d objects under the median, want 2.6 MB and %d", total, small, pageObjects/2)
	}
}

func TestAShortObjectFailsTheLoad(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "abc") }))
	defer site.Close()
	if err := fetch(site.Client(), site.URL+"/", 3); err != nil {
		t.Errorf("got %v for a whole object, want no error", err)
	}
	if fetch(site.Client(), site.URL+"/", 4) == nil {
		t.Error("got no error for 3 bytes of 4, want one")
	}
}
