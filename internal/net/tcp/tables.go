package tcp

import (
	"time"
	"unsafe"

	"github.com/vegas-tcp/vegas/stack/clock"
)

// A connection's tables are its scoreboard, its lists of pages and its runs of
// out-of-order data. They grow with the window, so they count against the budget.

const (
	// The sizes of the tables' entries.
	segmentEntryBytes = int(unsafe.Sizeof(segment{}))
	pageEntryBytes    = int(unsafe.Sizeof((*page)(nil)))
	gapEntryBytes     = int(unsafe.Sizeof(span{}))

	// maxSegments limits the segments in flight. The largest window fits, in segments of a kilobyte.
	maxSegments = 1 << 20
	// maxSegmentsWhenTight is enough for the reserved pages, in the smallest segments.
	maxSegmentsWhenTight = reservedPages * pageSize / minMSS

	// keptTablePages is how much of its tables a busy connection keeps for its next
	// burst, unless memory is tight. It is 1 MiB.
	keptTablePages = 64
	// trimAfter is how long a connection idles before it gives back its tables,
	// if they hold more than trimAbove entries.
	trimAfter = 5 * time.Second
	trimAbove = 16
)

// scoreboardFull says that no more segments may be in flight.
func (c *Conn) scoreboardFull() bool {
	n := c.board.segments.Len()
	return n >= maxSegmentsWhenTight && (n >= maxSegments || c.env.Memory.tight())
}

// accountForTables brings the budget up to date. It counts whole pages, so small tables are free.
func (c *Conn) accountForTables() {
	budget := &c.env.Memory
	if c.tablePages > keptTablePages || c.tablePages > 0 && budget.tight() {
		c.shrinkTables()
	}
	bytes := c.board.segments.Cap() * segmentEntryBytes
	bytes += (c.sndBuf.pages.Cap() + c.rcv.buf.pages.Cap()) * pageEntryBytes
	bytes += cap(c.rcv.gaps) * gapEntryBytes
	if pages := int32(uint(bytes) / pageSize); pages != c.tablePages {
		budget.used += int(pages-c.tablePages) * pageSize
		c.tablePages = pages
	}
}

// shrinkTables gives back what a connection no longer needs, though it is not idle.
func (c *Conn) shrinkTables() {
	c.board.segments.Shrink()
	c.sndBuf.pages.Shrink()
	c.rcv.buf.pages.Shrink()
	if c.board.lostBytes == 0 {
		c.board.toResend = nil
	}
	if len(c.rcv.gaps) == 0 {
		c.rcv.gaps = nil
	}
}

// trimAt is when an idle connection gives back the tables that it grew while busy.
func (c *Conn) trimAt() clock.Instant {
	send, receive := &c.sndBuf.pages, &c.rcv.buf.pages
	busy := c.outstanding() > 0 || send.Len()+receive.Len()+len(c.rcv.gaps) > 0
	if busy || max(c.board.segments.Cap(), send.Cap(), receive.Cap()) <= trimAbove {
		return clock.Never
	}
	return c.timers.heardAt.Add(trimAfter)
}

func (c *Conn) trim() {
	c.board.segments.Trim()
	c.sndBuf.pages.Trim()
	c.rcv.buf.pages.Trim()
	c.board.toResend = nil
	c.rcv.gaps = nil
	c.accountForTables()
}
