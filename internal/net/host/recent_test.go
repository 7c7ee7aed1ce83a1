package host_test

import (
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/internal/net/host"
	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/stack/link"
)

// forgetfulHost never has a recent connection.
type forgetfulHost struct{ *host.Host }

func (h forgetfulHost) Deliver(batch []link.Packet) {
	h.Do(func() {
		for i := range batch {
			h.ForgetRecent()
			h.Host.Deliver(batch[i : i+1])
		}
	})
}

func TestShortCutForTheRecentConnectionChangesNothing(t *testing.T) {
	type outcome struct {
		hosts   [2]host.Stats
		senders [2]tcp.Stats
	}
	const path = "rate 20mbit delay 5ms aqm codel ecn corrupt 3% duplicate 1%"
	run := func(s setup) (o outcome) {
		p := newPair(t, s)
		transfers := [2]*bulk{p.startBulk(t, 1<<30), p.startBulk(t, 1<<30)}
		p.listener.Notify = func() {
			if e, _ := p.listener.Accept(); e != nil {
				buf := make([]byte, 1<<20)
				e.Notify = func(tcp.Events) { _, _ = e.Read(buf) }
			}
		}
		p.clock.RunUntil(p.clock.Now().Add(time.Second))
		if s.NAT {
			p.nat.rebind(true)
		}
		p.clock.RunUntil(p.clock.Now().Add(time.Second))
		for i := range 2 {
			o.hosts[i] = p.hosts[i].Stats()
			o.senders[i] = transfers[i].sender.Stats()
		}
		return o
	}
	for _, behindNAT := range []bool{false, true} {
		s := setup{Paths: [2]string{path, path}, Controller: [2]string{"cubic", "cubic"}, NAT: behindNAT}
		got := run(s)
		s.Forgetful = true
		if want := run(s); got != want || want.hosts[1].BadChecksums == 0 {
			t.Errorf("NAT %v: got %+v, want %+v, with some bad checksums", behindNAT, got, want)
		}
	}
}
