package emu

import (
	"bytes"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/link"
)

// shortCutSpecs are plain for some or all of the time. Most changes leave packets behind that are not.
var shortCutSpecs = []string{
	"", "delay 3ms", "rate 7mbit queue 4", "rate 7mbit 14 48 5 delay 2ms queue 5kb",
	"rate 10mbit delay 1ms loss 20% duplicate 20% corrupt 20% police 5mbit 3000",
	"rate 10mbit delay 2ms fade 50% 50ms handover 5ms 50ms",
	"rate 10mbit delay 9ms at 10ms delay 1ms at 20ms rate 3mbit at 30ms rate 0 at 40ms rate 20mbit",
	"delay 9ms at 10ms delay 1ms at 20ms delay 5ms 5ms at 30ms delay 5ms 0ms",
	"delay 2ms at 10ms slot 8ms at 20ms slot 0 at 30ms limit 2",
	"rate 5mbit delay 4ms reorder 50% gap 3 at 10ms reorder 0% gap 0 at 20ms reorder 50% gap 3",
	"rate 2mbit aqm codel at 15ms aqm none at 30ms aqm red",
}

func drawWait(t *rapid.T) time.Duration {
	return rapid.SampledFrom([]time.Duration{0, 0, 100 * us, ms, 3 * ms}).Draw(t, "wait")
}

func drawPacket(t *rapid.T) link.Packet {
	in := tcpPacket(rapid.SampledFrom([]int{40, 600, 1250, 3000}).Draw(t, "size"), 1, wire.ECT0)
	in.SegmentSize = rapid.SampledFrom([]int{0, 0, 1210}).Draw(t, "segment size")
	in.Checksum = rapid.SampledFrom([]link.Checksum{link.Partial, link.Partial, link.Verified}).Draw(t, "checksum")
	in.Data[len(in.Data)-1] = rapid.Byte().Draw(t, "last byte")
	if headers := wire.IPv4Len + wire.TCPLen; in.Checksum == link.Partial {
		in.Data, in.Tail = in.Data[:headers], [][]byte{in.Data[headers:]} // as a host sends it
	}
	return in
}

func sameBatches(t *rapid.T, got, want []link.Packet) {
	if len(got) != len(want) {
		t.Fatalf("got %d packets, want %d", len(got), len(want))
	}
	for i := range want {
		if !bytes.Equal(got[i].Data, want[i].Data) || got[i].Arrived != want[i].Arrived || got[i].Checksum != want[i].Checksum {
			t.Fatalf("packet %d: got %+v, want %+v", i, got[i], want[i])
		}
	}
}

func TestPlainShortCutsChangeNothing(t *testing.T) {
	var specs []Spec
	for _, text := range shortCutSpecs {
		specs = append(specs, mustParse(t, text))
	}
	plainSteps := 0
	rapid.Check(t, func(t *rapid.T) {
		spec := rapid.SampledFrom(specs).Draw(t, "spec")
		quick, general := NewPipe(spec, 1, epoch), NewPipe(spec, 1, epoch)
		general.Observe(func(Event) {}) // an observer rules out the short cuts
		now := epoch
		for range 200 {
			now = now.Add(drawWait(t))
			switch action := rapid.IntRange(0, 40).Draw(t, "action"); {
			case action < 20:
				in := drawPacket(t)
				quick.Enqueue(now, &in)
				general.Enqueue(now, &in)
			case action < 38:
				sameBatches(t, quick.Dequeue(now), general.Dequeue(now))
			case action < 40:
				quick.Advance(now)
				general.Advance(now)
			default:
				spec = rapid.SampledFrom(specs).Draw(t, "spec")
				quick.SetSpec(now, spec)
				general.SetSpec(now, spec)
			}
			if quick.Next() != general.Next() || quick.Totals() != general.Totals() {
				t.Fatalf("got %v from Next and %+v, want %v and %+v", quick.Next(), quick.Totals(), general.Next(), general.Totals())
			}
			if quick.plainUntil != notPlain {
				plainSteps++
			}
		}
	})
	if plainSteps == 0 {
		t.Error("got no step with the short cuts, want many")
	}
}

// withoutHollowPayloads has zeros where a lane may have anything.
func withoutHollowPayloads(batch []link.Packet) (copies []link.Packet) {
	for _, p := range batch {
		p.Data = bytes.Clone(p.Data)
		if p.Checksum == link.Partial {
			clear(p.Data[wire.IPv4Len+wire.TCPLen:])
		}
		copies = append(copies, p)
	}
	return copies
}

// Two pipes in a row, of which the first keeps no figures, as in the simulator.
func TestParcelsTravelAsPacketsDo(t *testing.T) {
	var specs []Spec
	for _, text := range shortCutSpecs {
		specs = append(specs, mustParse(t, text))
	}
	const path Path = 7
	rapid.Check(t, func(t *rapid.T) {
		var quick, general [2]*Pipe
		hollow := rapid.Bool().Draw(t, "hollow")
		withLanes := hollow && rapid.Bool().Draw(t, "lanes")
		room := rapid.SampledFrom([]int{MemoryLimit, MemoryLimit, 20_000}).Draw(t, "memory")
		for i := range quick {
			spec := rapid.SampledFrom(specs).Draw(t, "spec")
			quick[i], general[i] = NewPipe(spec, 1, epoch), NewPipe(spec, 1, epoch)
			if hollow {
				quick[i].Hollow()
				general[i].Hollow()
			}
			if withLanes {
				quick[i].OpenLane()
			}
			quick[i].pool.room = room
			general[i].pool.room = room
		}
		quick[0].Unmetered()
		var got, want []link.Packet
		compare := func() {
			if withLanes {
				sameBatches(t, withoutHollowPayloads(got), withoutHollowPayloads(want))
			} else {
				sameBatches(t, got, want)
			}
		}
		now := epoch
		for step := range 100 {
			now = now.Add(drawWait(t))
			in := drawPacket(t)
			if room < MemoryLimit {
				in.SegmentSize = 0 // a lane charges less for the short piece at the end
			}
			quick[0].Send(now, &in, path)
			general[0].Enqueue(now, &in)
			for parcel := quick[0].Release(now); parcel != nil; parcel = parcel.Next() {
				quick[1].Relay(parcel)
			}
			for _, packet := range general[0].Dequeue(now) {
				general[1].Enqueue(packet.Arrived, &packet)
			}
			compare() // the last batch is still lent
			got = nil
			for parcel := quick[1].Release(now); parcel != nil; parcel = parcel.Next() {
				if parcel.Path() != path {
					t.Fatalf("got path %d, want %d", parcel.Path(), path)
				}
				var out link.Packet
				parcel.Unpack(&out)
				got = append(got, out)
			}
			want = general[1].Dequeue(now)
			compare()
			for i := range quick {
				if quick[i].Next() != general[i].Next() || quick[i].Fenced() != general[i].Fenced() {
					t.Fatalf("pipe %d: got %v from Next and %d fenced, want %v and %d",
						i, quick[i].Next(), quick[i].Fenced(), general[i].Next(), general[i].Fenced())
				}
			}
			if step == 30 {
				quick[1].ResetStats(now)
				general[1].ResetStats(now)
				quick[1].Fence()
				general[1].Fence()
			}
		}
		quick[1].Advance(now)
		if got, want := quick[1].Stats(), general[1].Stats(); got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}
