package tun

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/link"
)

const (
	// maxJoined is the most that capture tools take of a packet.
	maxJoined = 256 << 10
	// From Linux 6.12 on, the kernel takes IPv4 packets of over 64 KiB, and cuts them for
	// any device that it forwards them to. An older one may drop them without an error.
	bigTCPMajor, bigTCPMinor = 6, 12
)

// joiner makes one packet of a connection's consecutive runs of segments. The kernel
// then runs its TCP, wakes the reader and sends an ACK once for all of them.
type joiner struct {
	// limit is the largest packet to make. Zero joins nothing.
	limit  int
	packet link.Packet
}

func newJoiner(device string) joiner {
	var name unix.Utsname
	if unix.Uname(&name) != nil || !hasBigTCP(unix.ByteSliceToString(name.Release[:])) || mayForward(device) {
		return joiner{}
	}
	return joiner{limit: maxJoined}
}

// mayForward reports whether the kernel may route the device's packets on. It would
// cut a joined one into single segments, which is far slower than passing on each run whole.
func mayForward(device string) bool {
	setting, err := os.ReadFile("/proc/sys/net/ipv4/conf/" + device + "/forwarding")
	return err != nil || strings.TrimSpace(string(setting)) != "0"
}

func hasBigTCP(release string) bool {
	var major, minor int
	_, err := fmt.Sscanf(release, "%d.%d", &major, &minor)
	return err == nil && (major > bigTCPMajor || major == bigTCPMajor && minor >= bigTCPMinor)
}

// next returns the packet that stands for the first count of batch. It is good until the next call.
func (j *joiner) next(batch []link.Packet) (p *link.Packet, count int) {
	p = &batch[0]
	total := p.Len()
	for count = 1; count < len(batch); count++ {
		following := &batch[count]
		payload := following.Len() - len(following.Data)
		if total+payload > j.limit || !continues(p, total-len(p.Data), following) {
			break
		}
		if count == 1 {
			p = j.copyOf(p) // the batch is not ours to change
		}
		total += payload
		p.Tail = append(p.Tail, following.Tail...)
		wire.Extend(p.Data, following.Data, total)
	}
	return p, count
}

func continues(p *link.Packet, payload int, following *link.Packet) bool {
	size := p.SegmentSize
	return size > 0 && following.SegmentSize == size && payload%size == 0 &&
		p.Checksum == link.Partial && following.Checksum == link.Partial &&
		wire.Continues(p.Data, payload, following.Data)
}

func (j *joiner) copyOf(p *link.Packet) *link.Packet {
	data := append(j.packet.Data[:0], p.Data...)
	tail := append(j.packet.Tail[:0], p.Tail...)
	j.packet = *p
	j.packet.Data = data
	j.packet.Tail = tail
	return &j.packet
}
