package cc

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestSecondsAgreesWithTheStandardLibrary(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d := time.Duration(rapid.Int64Range(int64(-time.Minute), int64(time.Minute)).Draw(t, "nanoseconds"))
		if got, want := seconds(d), d.Seconds(); got != want {
			t.Fatalf("%v: got %v, want %v", d, got, want)
		}
	})
}
