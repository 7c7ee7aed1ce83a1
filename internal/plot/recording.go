package plot

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/vegas-tcp/vegas/internal/trace"
)

// The limits that bound memory, whatever the size of the file.
const (
	maxTracks = 256
	maxPoints = 2000
	maxLine   = 64 << 10
)

// Track is the events of one connection or queue, thinned to at most maxPoints.
type Track struct {
	Name          string
	Events, Marks []trace.Event
	// gap is the least time between two events that are kept.
	gap float64
}

func (t *Track) isQueue() bool { return t.Events[0].Kind == "queue" }

// add merges e into the last event if it is too soon after the one before that.
func (t *Track) add(e trace.Event) {
	if (e.Kind == "loss" || e.Kind == "timeout") && len(t.Marks) < maxPoints {
		t.Marks = append(t.Marks, e)
	}
	if n := len(t.Events); n > 1 && t.Events[n-1].Seconds-t.Events[n-2].Seconds < t.gap {
		last := t.Events[n-1]
		e.Min, e.Max, e.Drops = min(e.Min, last.Min), max(e.Max, last.Max), e.Drops+last.Drops
		t.Events[n-1] = e
		return
	}
	if t.Events = append(t.Events, e); len(t.Events) > maxPoints {
		all := t.Events
		t.Events, t.gap = nil, max(2*t.gap, 2*(e.Seconds-all[0].Seconds)/maxPoints, 1e-6)
		for _, old := range all {
			old.Kind = strings.NewReplacer("loss", "state", "timeout", "state").Replace(old.Kind) // already marked
			t.add(old)
		}
	}
}

// Recording is what a trace or a packet capture holds.
type Recording struct {
	Tracks []*Track
	// Truncated says that the file ended in the middle of something.
	Truncated bool

	byName      map[string]*Track
	first, last float64
}

func (r *Recording) add(e trace.Event) {
	if !(math.Abs(e.Seconds) < 1e10) || !(e.RTT < 1e9) {
		return
	}
	t := r.byName[e.Name]
	if t == nil {
		if len(r.Tracks) == 0 {
			r.first = e.Seconds
		}
		if len(r.Tracks) == maxTracks {
			// Make way by forgetting the connection that has sent the least.
			i := slices.Index(r.Tracks, slices.MinFunc(r.Tracks, bySize))
			delete(r.byName, r.Tracks[i].Name)
			r.Tracks = slices.Delete(r.Tracks, i, i+1)
		}
		t = &Track{Name: e.Name}
		r.Tracks, r.byName[e.Name] = append(r.Tracks, t), t
	} else {
		e.Seconds = max(e.Seconds, t.Events[len(t.Events)-1].Seconds)
	}
	r.first, r.last = min(r.first, e.Seconds), max(r.last, e.Seconds)
	t.add(e)
}

func (t *Track) size() int64 {
	if t.isQueue() {
		return math.MaxInt64
	}
	return t.Events[len(t.Events)-1].Sent
}

func bySize(a, b *Track) int { return cmp.Compare(a.size(), b.size()) }

// Read reads a trace or a pcap file.
func Read(file io.Reader) (*Recording, error) {
	r, in := &Recording{byName: map[string]*Track{}}, bufio.NewReader(file)
	var err error
	if magic, _ := in.Peek(4); isCapture(magic) {
		err = r.readCapture(in)
	} else {
		err = r.readTrace(in)
	}
	if err == nil && len(r.Tracks) == 0 {
		err = errors.New("it holds no connection that sent data: record at the end that sends")
	}
	return r, err
}

func (r *Recording) readTrace(in io.Reader) error {
	lines := bufio.NewScanner(transform.NewReader(in, unicode.BOMOverride(unicode.UTF8.NewDecoder())))
	lines.Buffer(nil, maxLine)
	headed := false
	for n := 1; lines.Scan(); n++ {
		line := bytes.TrimSpace(lines.Bytes())
		if len(line) == 0 {
			continue
		}
		var e trace.Event
		switch err := json.Unmarshal(line, &e); {
		case r.Truncated:
			return fmt.Errorf("the line before line %d is damaged: delete it", n)
		case !headed && e.Format == 0:
			return errors.New("it is not a trace from --trace or a pcap file")
		case err != nil:
			r.Truncated = true
		case e.Format > trace.Version:
			return fmt.Errorf("it has version %d, and this program reads %d: upgrade it", e.Format, trace.Version)
		case e.Format != 0:
			headed = true
		case slices.Contains([]string{"state", "loss", "timeout", "queue"}, e.Kind):
			r.add(e)
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return errors.New("it is not a trace: a line is longer than 64 KiB")
	}
	return lines.Err()
}
