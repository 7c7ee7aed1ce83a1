package tun

import (
	"bytes"
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/internal/testenv"
	"github.com/vegas-tcp/vegas/stack/link"
)

const runSegment, runBytes = 1400, 45 * 1400

// A run is the makings of one packet of a batch.
type run struct {
	ip          wire.IP
	tcp         wire.TCP
	payload     []byte
	segmentSize int
}

// consecutiveRuns are one connection's data to dst, of which the last is pushed.
func consecutiveRuns(count int, dst netip.Addr) []run {
	runs := make([]run, count)
	for i := range runs {
		tcp := wire.TCP{SrcPort: 1, DstPort: 7, Seq: wire.Seq(i*runBytes - 100), Flags: wire.ACK, Window: 99}
		tcp.HasTimestamps = true
		payload := bytes.Repeat([]byte{'s', 'e', 'v', 'e', 'n', ' ', byte(i)}, runBytes/7)
		runs[i] = run{wire.IP{Src: ours, Dst: dst}, tcp, payload, runSegment}
	}
	runs[count-1].tcp.Flags |= wire.PSH
	return runs
}

func batchOf(runs []run) (batch []link.Packet) {
	for _, r := range runs {
		headers := wire.AppendTCP(nil, &r.ip, &r.tcp, len(r.payload))
		batch = append(batch, link.Packet{Data: headers, Tail: [][]byte{r.payload}, SegmentSize: r.segmentSize, Checksum: link.Partial})
	}
	return batch
}

func onTheWire(p *link.Packet) (segments [][]byte) {
	count, _ := p.Segments()
	for i := range count {
		segments = append(segments, p.AppendSegment(nil, i))
	}
	return segments
}

func TestOnlyRunsThatContinueEachOtherAreJoined(t *testing.T) {
	for name, c := range map[string]struct {
		change func(runs []run)
		want   []int
	}{
		"no change":        {func([]run) {}, []int{4, 1}},
		"a gap":            {func(r []run) { r[0].tcp.Seq-- }, []int{1, 4}},
		"another port":     {func(r []run) { r[2].tcp.DstPort++ }, []int{2, 1, 2}},
		"another address":  {func(r []run) { r[2].ip.Dst = ours }, []int{2, 1, 2}},
		"another ACK":      {func(r []run) { r[2].tcp.Ack++ }, []int{2, 1, 2}},
		"another window":   {func(r []run) { r[2].tcp.Window++ }, []int{2, 1, 2}},
		"another time":     {func(r []run) { r[2].tcp.TSVal++ }, []int{2, 1, 2}},
		"another ECN mark": {func(r []run) { r[2].ip.ECN = wire.ECT0 }, []int{2, 1, 2}},
		"another MSS":      {func(r []run) { r[2].segmentSize = 700 }, []int{2, 1, 2}},
		"a CWR":            {func(r []run) { r[2].tcp.Flags |= wire.CWR }, []int{2, 1, 2}},
		"a push":           {func(r []run) { r[2].tcp.Flags |= wire.PSH }, []int{3, 2}},
		"a FIN":            {func(r []run) { r[3].tcp.Flags |= wire.FIN }, []int{3, 1, 1}},
		"a short segment": {func(r []run) {
			r[0].payload = r[0].payload[1:]
			r[0].tcp.Seq++
		}, []int{1, 4}},
		"IPv6": {func(runs []run) {
			for i := range runs {
				runs[i].ip = wire.IP{Src: ours6, Dst: kernel6.Addr()}
			}
		}, []int{1, 1, 1, 1, 1}},
	} {
		runs := consecutiveRuns(5, kernel.Addr())
		c.change(runs)
		var counts []int
		var got, want [][]byte
		j := joiner{limit: maxJoined}
		batch := batchOf(runs)
		for rest := batch; len(rest) > 0; {
			p, count := j.next(rest)
			counts = append(counts, count)
			got = append(got, onTheWire(p)...)
			rest = rest[count:]
		}
		for i := range batch {
			want = append(want, onTheWire(&batch[i])...)
		}
		if !slices.Equal(counts, c.want) {
			t.Errorf("%s: got packets of %v runs, want %v", name, counts, c.want)
		}
		if !slices.EqualFunc(got, want, bytes.Equal) {
			t.Errorf("%s: got other segments than the runs make by themselves, want the same", name)
		}
	}
}

func TestOnlyARecentKernelGetsJoinedRuns(t *testing.T) {
	for release, want := range map[string]bool{"5.15.0-91-generic": false, "6.1.0": false, "6.12.9+bpo": true, "7.0": true, "": false} {
		if got := hasBigTCP(release); got != want {
			t.Errorf("%q: got %v, want %v", release, got, want)
		}
	}
}

func setForwarding(t *testing.T, ns *testenv.Namespace, value string) {
	var err error
	ns.Do(func() { err = os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte(value), 0) })
	if err != nil {
		t.Fatal(err)
	}
}

func TestARouterGetsNoJoinedRuns(t *testing.T) {
	ns := testenv.NewNamespace(t)
	setForwarding(t, ns, "1")
	if d, _ := openIn(t, ns, Config{}); d.joiner.limit != 0 {
		t.Errorf("got a limit of %d bytes for joining, want none joined", d.joiner.limit)
	}
}

// Forwarding may be turned on later. The second device is plain, so the kernel has to cut the packet and finish each checksum.
func TestTheKernelForwardsJoinedRunsAsValidSegments(t *testing.T) {
	ns := testenv.NewNamespace(t)
	setForwarding(t, ns, "0")
	first, _ := openIn(t, ns, Config{})
	var second *Device
	var err error
	ns.Do(func() {
		second, err = Open(Config{HostAddrs: []netip.Prefix{netip.MustParsePrefix("10.88.0.1/24")}, NoOffload: true})
	})
	if err != nil {
		t.Fatal(err)
	}
	defer second.Close()
	setForwarding(t, ns, "1")
	in := testenv.NewInbox(second)

	runs := consecutiveRuns(4, netip.MustParseAddr("10.88.0.2"))
	first.Send(batchOf(runs))
	for _, r := range runs {
		for at := 0; at < runBytes; at += runSegment {
			_, seg := nextSegment(t, in)
			if want := r.tcp.Seq + wire.Seq(at); seg.Seq != want || !bytes.Equal(seg.Payload, r.payload[at:at+runSegment]) {
				t.Fatalf("got %d bytes at %d, want the segment that was sent at %d", len(seg.Payload), seg.Seq, want)
			}
		}
	}

	wantPackets := uint64(1)
	if release := ns.Run("uname", "-r"); !hasBigTCP(release) {
		wantPackets = uint64(len(runs))
	}
	var device netlink.Link
	ns.Do(func() { device, err = netlink.LinkByName(first.Name()) })
	if err != nil {
		t.Fatal(err)
	}
	if got := device.Attrs().Statistics.RxPackets; got != wantPackets {
		t.Errorf("got %d packets into the kernel, want %d", got, wantPackets)
	}
}
