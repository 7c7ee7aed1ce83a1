package tcp

import "slices"

// span is the offsets from start up to end.
type span struct{ start, end offset }

func (s span) size() int { return int(s.end - s.start) }

// spanSet is a set of offsets, as sorted spans that do not touch.
type spanSet []span

// search returns the index of the first span that ends at or after at.
func (s spanSet) search(at offset) int {
	low, high := 0, len(s)
	if high > 0 && s[high-1].start <= at {
		low = high - 1 // new data mostly lands at the end
	}
	for low < high {
		if mid := (low + high) / 2; s[mid].end < at {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return low
}

// holding returns the span that contains at, which must be in the set.
func (s spanSet) holding(at offset) span { return s[s.search(at+1)] }

// overlap returns the first part of v that is in the set, or an empty span.
func (s spanSet) overlap(v span) span {
	if i := s.search(v.start + 1); i < len(s) && s[i].start < v.end {
		return span{max(s[i].start, v.start), min(s[i].end, v.end)}
	}
	return span{}
}

// count returns how many offsets of v are in the set.
func (s spanSet) count(v span) int {
	n := 0
	for i := s.search(v.start + 1); i < len(s) && s[i].start < v.end; i++ {
		n += int(min(s[i].end, v.end) - max(s[i].start, v.start))
	}
	return n
}

// touches reports whether adding v would extend a span rather than make one.
func (s spanSet) touches(v span) bool {
	i := s.search(v.start)
	return i < len(s) && s[i].start <= v.end
}

func (s *spanSet) add(v span) {
	set := *s
	from := set.search(v.start)
	to := from
	for ; to < len(set) && set[to].start <= v.end; to++ {
		v = span{min(v.start, set[to].start), max(v.end, set[to].end)}
	}
	switch joined := to - from; {
	case joined == 1:
		set[from] = v
	case joined > 1 && from < len(set)-to:
		// Holes are mostly filled near the front, so few spans lie before them and very many behind.
		set[to-1] = v
		copy(set[joined-1:], set[:from])
		*s = set[joined-1:]
	default:
		*s = slices.Replace(set, from, to, v)
	}
}

func (s *spanSet) dropFirst() {
	if len(*s) == 1 {
		*s = (*s)[:0] // keeps the storage for the next hole
		return
	}
	*s = (*s)[1:]
}
