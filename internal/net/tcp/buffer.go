package tcp

import "github.com/vegas-tcp/vegas/internal/ring"

// pageSize keeps an idle connection small, and a 64 KiB burst in a few pieces.
const pageSize = 16 << 10

type page [pageSize]byte

// buffer stores stream bytes by offset, in pages that exist only where
// something was written. So a large window costs nothing until it is used, and
// out-of-order data goes straight to its final place.
type buffer struct {
	pages ring.Ring[*page]
	first offset // of pages.At(0)
	held  int
}

// write stores as much of p as the budget allows, and returns how much that is.
// An urgent write may use the reserve, however much the buffer already holds.
func (b *buffer) write(budget *Budget, at offset, p []byte, urgent bool) int {
	from := uint(at - b.first)
	for rest := p; len(rest) > 0; {
		index := int(from / pageSize)
		for b.pages.Len() <= index {
			b.pages.Push(nil)
		}
		slot := b.pages.At(index)
		if *slot == nil {
			*slot = budget.take(urgent || b.held < reservedPages)
			if *slot == nil {
				return len(p) - len(rest)
			}
			b.held++
		}
		n := min(len(rest), int(pageSize-from%pageSize))
		if !budget.Hollow {
			copy((*slot)[from%pageSize:], rest)
		}
		if n == len(rest) {
			break
		}
		rest = rest[n:]
		from += uint(n)
	}
	return len(p)
}

// piece returns the stored bytes from at on, up to n or the end of their page.
func (b *buffer) piece(at offset, n int) []byte {
	from := uint(at - b.first)
	p := (*b.pages.At(int(from / pageSize)))[from%pageSize:]
	return p[:min(n, len(p))]
}

func (b *buffer) read(at offset, p []byte) {
	for done := 0; done < len(p); {
		done += copy(p[done:], b.piece(at+offset(done), len(p)-done))
	}
}

// release frees the pages that lie wholly before at.
func (b *buffer) release(budget *Budget, at offset) {
	for b.pages.Len() > 0 && b.first+pageSize <= at {
		if slot := b.pages.At(0); *slot != nil {
			budget.give(*slot)
			*slot = nil
			b.held--
		}
		b.pages.DropFront(1)
		b.first += pageSize
	}
}

// reset frees everything. The next byte stored is at or after at.
func (b *buffer) reset(budget *Budget, at offset) {
	for i := range b.pages.Len() {
		if slot := b.pages.At(i); *slot != nil {
			budget.give(*slot)
			*slot = nil
		}
	}
	b.pages.Truncate(0)
	b.held = 0
	b.first = at
}
