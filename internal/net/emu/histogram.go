package emu

import (
	"math"
	"math/bits"
	"time"
)

// Each doubling has 2^stepBits buckets, so a bucket's middle is within 0.8% of its values.
const (
	stepBits = 6
	buckets  = (64 - stepBits) << stepBits
)

// Histogram summarises any number of durations in 29 KiB. The zero value is empty.
type Histogram struct {
	counts   *[buckets]int64
	count    int64
	sum      float64
	min, max time.Duration
}

// Summary describes a set of durations. Percentiles are right to within 1%.
type Summary struct {
	Count                       int64
	Mean, Median, P95, P99, Max time.Duration
}

// bucketOf numbers the buckets as floating point does: by an exponent, the shift,
// and then by the duration's leading bits.
func bucketOf(d time.Duration) int {
	shift := max(bits.Len64(uint64(d))-stepBits-1, 0)
	leadingBits := int(d >> shift)
	return shift<<stepBits + leadingBits
}

// middleOf returns the duration in the middle of a bucket.
func middleOf(bucket int) time.Duration {
	shift := max(bucket>>stepBits-1, 0)
	leadingBits := time.Duration(bucket - shift<<stepBits)
	width := time.Duration(1) << shift
	return leadingBits*width + width/2
}

// Add records d. A negative duration counts as zero.
func (h *Histogram) Add(d time.Duration) {
	d = max(d, 0)
	if h.counts == nil {
		h.counts = new([buckets]int64)
		h.min = d
	}
	h.counts[bucketOf(d)]++
	h.count++
	h.sum += float64(d)
	h.min = min(h.min, d)
	h.max = max(h.max, d)
}

// Quantile returns the duration that a share q of those recorded do not exceed.
func (h *Histogram) Quantile(q float64) time.Duration {
	if h.count == 0 {
		return 0
	}
	rank := max(int64(math.Ceil(q*float64(h.count))), 1)
	for i, n := range h.counts {
		rank -= n
		if rank <= 0 {
			return min(max(middleOf(i), h.min), h.max)
		}
	}
	return h.max
}

// Summary returns the usual figures.
func (h *Histogram) Summary() Summary {
	s := h.totals()
	s.Median = h.Quantile(0.5)
	s.P95 = h.Quantile(0.95)
	s.P99 = h.Quantile(0.99)
	return s
}

// totals is Summary without the percentiles.
func (h *Histogram) totals() Summary {
	if h.count == 0 {
		return Summary{}
	}
	return Summary{Count: h.count, Mean: time.Duration(h.sum / float64(h.count)), Max: h.max}
}
