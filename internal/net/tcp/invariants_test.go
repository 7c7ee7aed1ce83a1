package tcp

import (
	"errors"
	"fmt"

	"github.com/vegas-tcp/vegas/stack/clock"
)

// checkLiveness requires a running timer whenever something is left to deliver.
func (d *driver) checkLiveness() {
	c := &d.c
	t := &d.c.timers
	if c.state < Established || c.state == TimeWait {
		return
	}
	pending := c.sndUna < c.sndEnd || c.sndUna == c.sndFin
	if pending && min(t.retransmit, t.persist, t.pace) == clock.Never {
		d.t.Fatalf("got no timer, want one while data is left to deliver: %+v", c.Stats())
	}
}

func (c *Conn) checkInvariants() error {
	if c.state < Established || c.state == TimeWait {
		return nil
	}
	if w := c.control.Window(); w <= 0 || w > 1<<30 {
		return fmt.Errorf("got a window of %d, want 1 byte to 1 GiB", w)
	}
	if c.back.excess < 0 {
		return fmt.Errorf("got a return delay of %v, want 0 or more", c.back.excess)
	}
	return errors.Join(c.checkScoreboard(), c.checkReceiver(), c.checkMemory())
}

func (c *Conn) checkScoreboard() error {
	type totals struct {
		end                                 offset
		sackedBytes, lostBytes, sackedCount int
	}
	b := &c.board
	want := totals{end: c.sndUna}
	for id := b.head; id < b.tail(); id++ {
		s := b.at(id)
		if s.start != want.end || s.size <= 0 {
			return fmt.Errorf("got segment %+v, want one with data that starts at %d", *s, want.end)
		}
		want.end = s.end()
		if s.is(lost) {
			want.lostBytes += int(s.size)
		}
		if !s.is(sacked) {
			continue
		}
		if s.is(lost) {
			return fmt.Errorf("got segment %+v both SACKed and lost, want at most one", *s)
		}
		want.sackedBytes += int(s.size)
		want.sackedCount++
		if last := id + segmentID(s.skip) - 1; !b.holds(last) || !b.at(last).is(sacked) {
			return fmt.Errorf("got segment %+v, want its skip to end on a SACKed segment", *s)
		}
	}
	if got := (totals{c.sndNxt, b.sackedBytes, b.lostBytes, b.sackedCount}); got != want {
		return fmt.Errorf("the scoreboard's totals: got %+v, want %+v", got, want)
	}
	if c.sndNxt > c.sndMax {
		return fmt.Errorf("got SND.NXT %d, want at most %d", c.sndNxt, c.sndMax)
	}
	return nil
}

func (c *Conn) checkReceiver() error {
	r := &c.rcv
	at := r.next
	for _, gap := range r.gaps {
		if gap.start <= at || gap.size() <= 0 || gap.end > r.edge+1 {
			return fmt.Errorf("got the runs %v, want separate ones between %d and %d", r.gaps, r.next, r.edge)
		}
		at = gap.end
	}
	if r.unread() < 0 {
		return fmt.Errorf("got %d unread bytes, want 0 or more", r.unread())
	}
	return nil
}

func (c *Conn) checkMemory() error {
	budget := &c.env.Memory
	held := (c.sndBuf.held + c.rcv.buf.held) * pageSize
	tables := int(c.tablePages) * pageSize
	if held+tables != budget.used || held > budget.Limit {
		return fmt.Errorf("got %d bytes in buffers and %d in tables, want the budget's %d, and at most %d in buffers",
			held, tables, budget.used, budget.Limit)
	}
	return nil
}
