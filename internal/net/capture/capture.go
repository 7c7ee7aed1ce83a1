// Package capture writes the files of --trace and --pcap.
package capture

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/vegas-tcp/vegas/stack/clock"
	"github.com/vegas-tcp/vegas/stack/link"
)

const (
	snapLen = 262144
	// flushDelay bounds what is lost if the program is killed.
	flushDelay = time.Second
)

// Files are a trace and a packet capture, either of which may be unwanted. A nil *Files wants neither.
type Files struct {
	TracePath, PcapPath string

	trace, pcap *file
	packets     *pcapgo.Writer
	// mu keeps packets whole, and guards segment.
	mu      sync.Mutex
	segment []byte
}

// file is buffered, safe for concurrent use, and keeps its first error for Close.
type file struct {
	mu  sync.Mutex
	os  *os.File
	buf *bufio.Writer
	// flush is set while buf may hold something.
	flush *time.Timer
}

func create(path string) (*file, error) {
	if path == "" {
		return nil, nil
	}
	f, err := os.Create(path)
	return &file{os: f, buf: bufio.NewWriterSize(f, 256<<10)}, err
}

func (f *file) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.flush == nil {
		f.flush = time.AfterFunc(flushDelay, f.flushNow)
	}
	return f.buf.Write(p)
}

func (f *file) flushNow() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.flush = nil
	_ = f.buf.Flush() // the buffer keeps its error for close
}

func (f *file) sameAs(other *file) bool {
	if f == nil || other == nil {
		return false
	}
	mine, myErr := f.os.Stat()
	theirs, theirErr := other.os.Stat()
	return myErr == nil && theirErr == nil && mine.Mode().IsRegular() && os.SameFile(mine, theirs)
}

func (f *file) close() error {
	if f == nil || f.os == nil {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.flush != nil {
		f.flush.Stop()
	}
	if err := cmp.Or(f.buf.Flush(), f.os.Close()); err != nil {
		return fmt.Errorf("the recording is incomplete: %w", err)
	}
	return nil
}

// Wanted reports whether either path is set.
func (f *Files) Wanted() bool { return f != nil && f.TracePath+f.PcapPath != "" }

// Open creates the files.
func (f *Files) Open() (err error) {
	if f.TracePath != "" && f.TracePath == f.PcapPath {
		return fmt.Errorf("--trace and --pcap are both %s: name two files", f.TracePath)
	}
	if f.trace, err = create(f.TracePath); err != nil {
		return fmt.Errorf("--trace: %w", err)
	}
	if f.pcap, err = create(f.PcapPath); err != nil {
		return fmt.Errorf("--pcap: %w", err)
	}
	if f.trace.sameAs(f.pcap) {
		return fmt.Errorf("--trace %s and --pcap %s are the same file: name two files", f.TracePath, f.PcapPath)
	}
	if f.pcap == nil {
		return nil
	}
	f.packets = pcapgo.NewWriterNanos(f.pcap)
	return f.packets.WriteFileHeader(snapLen, layers.LinkTypeRaw)
}

// Close reports whatever went wrong with writing.
func (f *Files) Close() error { return cmp.Or(f.trace.close(), f.pcap.close()) }

// Trace is where trace lines go, or nil.
func (f *Files) Trace() io.Writer {
	if f == nil || f.trace == nil {
		return nil
	}
	return f.trace
}

// Taps reports whether packets are recorded.
func (f *Files) Taps() bool { return f != nil && f.packets != nil }

// Tap returns l with its packets recorded, in both directions and at wire size.
func (f *Files) Tap(l link.Link, c clock.Clock) link.Link {
	if !f.Taps() {
		return l
	}
	t := &tap{Link: l, files: f, clock: c, epoch: time.Unix(0, 0)}
	if _, simulated := c.(*clock.Virtual); !simulated {
		t.epoch = time.Now().Add(-time.Duration(c.Now()))
	}
	return t
}

type tap struct {
	link.Link
	link.Receiver
	files *Files
	clock clock.Clock
	epoch time.Time
}

func (t *tap) Start(r link.Receiver) {
	t.Receiver = r
	t.Link.Start(t)
}

func (t *tap) Send(batch []link.Packet) {
	t.record(batch)
	t.Link.Send(batch)
}

func (t *tap) Deliver(batch []link.Packet) {
	t.record(batch)
	t.Receiver.Deliver(batch)
}

func (t *tap) record(batch []link.Packet) {
	f := t.files
	f.mu.Lock()
	defer f.mu.Unlock()
	info := gopacket.CaptureInfo{Timestamp: t.epoch.Add(time.Duration(t.clock.Now()))}
	for i := range batch {
		count, _ := batch[i].Segments()
		for n := range count {
			f.segment = batch[i].AppendSegment(f.segment[:0], n)
			info.CaptureLength, info.Length = len(f.segment), len(f.segment)
			_ = f.packets.WritePacket(info, f.segment) // Close reports it
		}
	}
}
