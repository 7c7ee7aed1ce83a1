package tcp

import "sync"

const (
	// reservedPages is how many pages a buffer may hold while memory is tight,
	// so that every connection keeps moving.
	reservedPages = 4
	// sparePages is how many freed pages a host keeps at hand: 1 MiB, about a processor's cache.
	sparePages = 64
)

// zeroPage is every page of a hollow buffer. It is never written to.
var zeroPage page

var pagePool = sync.Pool{New: func() any { return new(page) }}

// Budget limits the memory in all buffers of a host, and in the tables that describe them.
type Budget struct {
	Limit int
	// Hollow buffers count their bytes but do not keep them, for a simulator that never looks.
	Hollow bool
	used   int
	// spare holds the pages freed last, which are still in the processor's cache.
	spare []*page
}

// Used is the memory that buffers and their tables hold now.
func (b *Budget) Used() int { return b.used }

// free is what is left before the reserve, which is the last quarter of the budget.
func (b *Budget) free() int { return b.Limit/4*3 - b.used }

// tight says that only the reserve is left.
func (b *Budget) tight() bool { return b.free() <= 0 }

// share is how large a buffer that holds so many pages may become: until it is as
// large as the memory that is still free. So one buffer can fill a long path, but
// however many fill up together, they leave as much for a newcomer as each has.
// This is Choudhury and Hahne's dynamic threshold for the shared memory of a switch.
func (b *Budget) share(pages int) int {
	return max((pages*pageSize+b.free())/2, reservedPages*pageSize)
}

// LargestWindow is the most that one receive buffer can get of this budget.
func (b *Budget) LargestWindow() int {
	unused := Budget{Limit: b.Limit}
	return min(unused.share(0), MaxWindow)
}

func (b *Budget) take(useReserve bool) *page {
	if b.used+pageSize > b.Limit || b.tight() && !useReserve {
		return nil
	}
	b.used += pageSize
	if b.Hollow {
		return &zeroPage
	}
	if last := len(b.spare) - 1; last >= 0 {
		p := b.spare[last]
		b.spare[last] = nil
		b.spare = b.spare[:last]
		return p
	}
	return pagePool.Get().(*page)
}

func (b *Budget) give(p *page) {
	b.used -= pageSize
	switch {
	case b.Hollow:
	case len(b.spare) < sparePages:
		b.spare = append(b.spare, p)
	default:
		pagePool.Put(p)
	}
}
