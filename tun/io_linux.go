package tun

import (
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vegas-tcp/vegas/internal/net/poll"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

const (
	maxRead = virtioLen + wire.IPv6Len + wire.MaxPacket
	// A batch ends at so many packets, or when the next might not fit.
	batchPackets = 64
	batchBytes   = 5 * maxRead
)

type system struct {
	input *poll.File
	// write sends pending. It is made once, so that Send allocates nothing.
	write   func(fd uintptr)
	pending []link.Packet
	joiner  joiner
	header  [virtioLen]byte
	iov     []unix.Iovec
	warned  bool
}

func (d *Device) useFile(file *os.File) (err error) {
	if d.offload {
		d.joiner = newJoiner(d.name)
	}
	d.write = func(fd uintptr) {
		for rest := d.pending; len(rest) > 0; {
			p, count := d.joiner.next(rest)
			d.input.Moved(p.Len())
			d.sendPacket(fd, p)
			rest = rest[count:]
		}
	}
	d.input, err = poll.Adopt(file)
	d.file = d.input
	return err
}

func (d *Device) send(batch []link.Packet) {
	d.pending = batch
	_ = d.input.Raw.Control(d.write) // fails only once closed
	d.pending = nil
}

func (d *Device) sendPacket(fd uintptr, p *link.Packet) {
	count, _ := p.Segments()
	var refusal syscall.Errno
	if d.offload && encodeVirtio(&d.header, p) {
		if refusal = d.writev(fd, p.Data, p.Tail); refusal == 0 {
			return
		}
	}
	d.header = [virtioLen]byte{}
	for n := range count {
		d.packet = p.AppendSegment(d.packet[:0], n)
		if d.writev(fd, d.packet, nil) == 0 && refusal != 0 && !d.warned {
			d.warned = true
			d.log.Warn("the kernel refused an offloaded packet, so it went in pieces", "error", refusal)
		}
	}
}

// writev writes one packet. The device never blocks, so the scheduler need not know.
func (d *Device) writev(fd uintptr, data []byte, tail [][]byte) syscall.Errno {
	d.iov = d.iov[:0]
	add := func(b []byte) {
		d.iov = append(d.iov, unix.Iovec{Base: unsafe.SliceData(b)})
		d.iov[len(d.iov)-1].SetLen(len(b))
	}
	if d.offload {
		add(d.header[:])
	}
	add(data)
	for _, piece := range tail {
		add(piece)
	}
	_, _, errno := unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&d.iov[0])), uintptr(len(d.iov)))
	return errno
}

func (d *Device) receive(r link.Receiver) error {
	buf, batch := make([]byte, batchBytes), make([]link.Packet, 0, batchPackets)
	var errno syscall.Errno
	free := buf
	read := func(fd uintptr) {
		for free = buf; len(free) >= maxRead && len(batch) < batchPackets; {
			var n uintptr
			if n, _, errno = unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&free[0])), maxRead); errno != 0 {
				return
			}
			p, ok := link.Packet{Data: free[:n]}, true
			if d.offload {
				p, ok = decodeVirtio(p.Data)
			}
			if p.Arrived = clock.Real().Now(); ok {
				batch, free = append(batch, p), free[n:]
			}
		}
	}
	var failure error
	return d.input.Run(func() (bytes int, ok bool) {
		if d.input.Raw.Control(read) != nil {
			return 0, false
		}
		if errno != 0 && errno != unix.EAGAIN && errno != unix.EINTR {
			failure = errno
			d.input.Interrupt()
		}
		if ok = len(batch) > 0; ok {
			r.Deliver(batch)
			batch = batch[:0]
		}
		return len(buf) - len(free), ok || errno != unix.EAGAIN
	}, func() error { return failure })
}

func (d *Device) poller() link.Poller { return d.input }
