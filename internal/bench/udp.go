package bench

import (
	"encoding/binary"
	"time"

	"github.com/vegas-tcp/vegas/internal/emu"
	"github.com/vegas-tcp/vegas/internal/tcp"
	"github.com/vegas-tcp/vegas/internal/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

// maxCatchUp is how many overdue packets go at once. A host that cannot reach the
// rate must still get round to the rest of the run, and to its end.
const maxCatchUp = 1024

// constantRate sends UDP packets at a fixed rate, whatever becomes of them.
// Each holds its send time.
type constantRate struct {
	*flow
	timer          clock.Timer
	batch          [1]link.Packet
	sent, received int64
	delays         emu.Histogram
}

func newConstantRate(f *flow) workload {
	u := &constantRate{flow: f}
	u.timer = f.world.clock.NewTimer(u.send)
	f.links[0].Start(u)
	f.links[1].Start(u)
	return u
}

func (u *constantRate) start() {
	if u.Rate == 0 {
		return
	}
	u.batch[0].Data = wire.AppendUDP(nil, &wire.IP{Src: u.addr(0), Dst: u.addr(1)}, servicePort, u.world.zeros[:u.Size-wire.IPv4Len-wire.UDPLen])
	clear(u.batch[0].Data[wire.IPv4Len+6:]) // no checksum, since the time will change
	u.send()
}

func (u *constantRate) send() {
	now := u.world.clock.Now()
	binary.BigEndian.PutUint64(u.batch[0].Data[wire.IPv4Len+wire.UDPLen:], uint64(now))
	due := u.due()
	for n := 0; n < maxCatchUp && due <= now; n++ {
		u.world.sourceLateness.Add(now.Sub(due))
		u.links[0].Send(u.batch[:])
		u.sent++
		due = u.due()
	}
	u.timer.Set(max(due, now))
}

func (u *constantRate) due() clock.Instant {
	return u.started.Add(time.Duration(float64(u.sent) * float64(8*u.Size) / u.Rate * float64(time.Second)))
}

func (u *constantRate) Deliver(batch []link.Packet) {
	for _, p := range batch {
		var ip wire.IP
		if ip.Parse(p.Data) != nil || ip.Proto != wire.ProtoUDP || len(ip.Payload) < wire.UDPLen+8 {
			continue
		}
		u.received++
		u.delivered += int64(len(ip.Payload) - wire.UDPLen)
		if sentAt := clock.Instant(binary.BigEndian.Uint64(ip.Payload[wire.UDPLen:])); sentAt >= u.started { // unless corrupted
			u.delays.Add(u.world.clock.Now().Sub(sentAt))
		}
	}
}

func (u *constantRate) Fail(error) {}

func (u *constantRate) sender() (tcp.Stats, bool) { return tcp.Stats{}, false }

func (u *constantRate) stop(r *Flow) {
	u.timer.Close()
	r.Loss = float64(max(u.sent-u.received, 0)) / float64(max(u.sent, 1))
	r.setLatency(&u.delays)
}
