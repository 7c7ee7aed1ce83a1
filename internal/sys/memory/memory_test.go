package memory

import (
	"testing"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

func TestBuffersGetAnEighthOfTheLeastLimit(t *testing.T) {
	const gibibyte = 1 << 30
	none := func() (uint64, error) { return 0, memlimit.ErrNoLimit }
	for name, c := range map[string]struct {
		machine, container memlimit.Provider
		want               int
	}{
		"a machine":                  {memlimit.Limit(4 * gibibyte), none, gibibyte / 2},
		"a small container":          {memlimit.Limit(4 * gibibyte), memlimit.Limit(gibibyte), gibibyte / 8},
		"a container that is larger": {memlimit.Limit(gibibyte), memlimit.Limit(4 * gibibyte), gibibyte / 8},
		"a system that is silent":    {none, none, gibibyte},
	} {
		if got := forBuffers(c.machine, c.container); got != c.want {
			t.Errorf("%s: got %d bytes, want %d", name, got, c.want)
		}
	}
}
