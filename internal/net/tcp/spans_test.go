package tcp

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestASpanSetAgreesWithABitmap(t *testing.T) {
	const size, longest = 2000, 12
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		var set spanSet
		var bitmap [size + longest]bool
		for range 500 {
			start := offset(random.IntN(size))
			added := span{start, start + 1 + offset(random.IntN(longest))}
			set.add(added)
			for at := added.start; at < added.end; at++ {
				bitmap[at] = true
			}
			if want := runsOf(bitmap[:]); !slices.Equal(set, want) {
				t.Fatalf("seed %d, after adding %v: got %v, want %v", seed, added, set, want)
			}
		}
	}
}

func runsOf(bitmap []bool) (runs spanSet) {
	for i, set := range bitmap {
		at := offset(i)
		switch last := len(runs) - 1; {
		case set && last >= 0 && runs[last].end == at:
			runs[last].end++
		case set:
			runs = append(runs, span{at, at + 1})
		}
	}
	return runs
}
