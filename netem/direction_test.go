package netem

import (
	"testing"

	"github.com/vegas-tcp/vegas/internal/net/emu"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

func TestASenderEmitsOnlyIfThePathWasEmpty(t *testing.T) {
	// In both, the second packet is due at once. Under reorder, the first is still on the path then.
	for words, wantInSend := range map[string]int{"mtu 1500": 2, "delay 10ms reorder 100% gap 2": 0} {
		spec, err := emu.Parse(words)
		if err != nil {
			t.Fatal(err)
		}
		var virtual clock.Virtual
		emitted := 0
		d := newDirection(&virtual, spec, 1, func(batch []link.Packet) { emitted += len(batch) })
		for range 2 {
			d.forward([]link.Packet{{Data: make([]byte, 100)}}, false)
		}
		if emitted != wantInSend {
			t.Errorf("%s: got %d packets emitted by the sender, want %d", words, emitted, wantInSend)
		}
		virtual.RunUntil(virtual.Now())
		if want := max(wantInSend, 1); emitted != want {
			t.Errorf("%s: got %d packets emitted before any time has passed, want %d", words, emitted, want)
		}
	}
}
