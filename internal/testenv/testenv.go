// Package testenv gives tests what they need from the machine, or skips them
// with the reason. Under CI=true such a skip is a failure.
package testenv

import (
	"os"
	"os/exec"
	"runtime"
	"testing"
)

// Missing skips the test for want of something that CI must provide.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("CI must provide %s", what)
	}
	t.Skipf("needs %s", what)
}

// Tools requires programs on PATH.
func Tools(t testing.TB, names ...string) {
	t.Helper()
	for _, name := range names {
		if _, err := exec.LookPath(name); err != nil {
			Missing(t, "the program "+name)
		}
	}
}

// Root requires root on Linux.
func Root(t testing.TB) {
	t.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		Missing(t, "root on Linux")
	}
}
