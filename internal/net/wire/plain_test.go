package wire

import (
	"bytes"
	"net/netip"
	"testing"

	"pgregory.net/rapid"
)

func drawIPv4(t *rapid.T) IP {
	addr := rapid.Custom(func(t *rapid.T) netip.Addr {
		return netip.AddrFrom4([4]byte(rapid.SliceOfN(rapid.ByteMin(1), 4, 4).Draw(t, "bytes")))
	})
	return IP{Src: addr.Draw(t, "source"), Dst: addr.Draw(t, "destination"), ECN: ECN(rapid.IntRange(0, ecnMask).Draw(t, "ECN"))}
}

// eachOption has every option by itself, since any one of them makes a header longer.
var eachOption = []Options{
	{}, {MSS: 1460}, {HasWindowScale: true}, {SACKPermitted: true}, {CompactPermitted: true}, {ArrivalPermitted: true},
	{HasArrival: true}, {HasTimestamps: true, TSVal: 5}, {NumSACK: 1}, {Move: Move{Step: MoveProbe}},
}

func drawTCP(t *rapid.T, options Options) TCP {
	return TCP{
		SrcPort: rapid.Uint16().Draw(t, "source port"), DstPort: rapid.Uint16().Draw(t, "destination port"),
		Seq: Seq(rapid.Uint32().Draw(t, "seq")), Ack: Seq(rapid.Uint32().Draw(t, "ack")),
		Flags: Flags(rapid.Uint16Max(uint16(AE<<1-1)).Draw(t, "flags")), Window: rapid.Uint16().Draw(t, "window"),
		Options: options,
	}
}

func TestAppendPlainWritesWhatAppendTCPDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for _, options := range eachOption {
			ip, seg := drawIPv4(t), drawTCP(t, options)
			payload := rapid.IntRange(0, 65000).Draw(t, "payload")
			// The room behind the earlier bytes is dirty, and may be too small.
			earlier := bytes.Repeat([]byte{0xff}, rapid.IntRange(3, 100).Draw(t, "room"))[:3]
			want := AppendTCP(bytes.Clone(earlier), &ip, &seg, payload)
			if got := AppendPlain(earlier, PairOf(ip.Src, ip.Dst), ip.ECN, &seg, payload); !bytes.Equal(got, want) {
				t.Fatalf("got %x, want %x", got, want)
			}
		}
	})
}

func TestParsePlainReadsWhatParseDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ip, seg := drawIPv4(t), drawTCP(t, Options{})
		sound := finished(&ip, &seg, []byte("payload"))
		check := func(b []byte) {
			var want IP
			isPlain := want.Parse(b) == nil && want.HeaderLen == IPv4Len && want.Proto == ProtoTCP && len(want.Payload) >= TCPLen
			pair, ecn, segment := ParsePlain(b)
			switch {
			case (pair != NoPair) != isPlain:
				t.Fatalf("%x: got the addresses %x, want some only if it is plain, which is %v", b, pair, isPlain)
			case !isPlain:
			case pair.Reverse() != PairOf(want.Dst, want.Src) || ecn != want.ECN || !bytes.Equal(segment, want.Payload):
				t.Fatalf("%x: got %x, %v and %x, want %+v", b, pair, ecn, segment, want)
			case pair.ChecksumOK(segment) != want.ChecksumOK():
				t.Fatalf("%x: got %v from ChecksumOK, want %v", b, pair.ChecksumOK(segment), want.ChecksumOK())
			}
		}
		for size := range len(sound) + 1 {
			check(sound[:size])
		}
		for bit := range 8 * len(sound) {
			b := bytes.Clone(sound)
			b[bit/8] ^= 1 << (bit % 8)
			check(b)
			// With a right checksum, it is the damaged field that must be noticed.
			be.PutUint16(b[ip4Checksum:], 0)
			be.PutUint16(b[ip4Checksum:], ^Sum(b[:IPv4Len], 0))
			check(b)
		}
	})
}

func TestTimestampsAreReadAlikeWhereverTheyLie(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sent := Options{HasTimestamps: true, TSVal: rapid.Uint32().Draw(t, "value"), TSEcr: rapid.Uint32().Draw(t, "echo")}
		b := append(sent.append(nil), rapid.SliceOfN(rapid.ByteMax(optTimestamps+2), 0, 20).Draw(t, "more options")...)
		b = b[:rapid.IntRange(0, len(b)).Draw(t, "size")]
		var got, want Options
		got.parse(b)
		want.parse(append([]byte{optNOP}, b...)) // one more NOP rules out the short cut
		if got != want {
			t.Fatalf("%x: got %+v, want %+v", b, got, want)
		}
	})
}
