// Package ring provides a growable double-ended queue with constant-time indexing.
package ring

// Ring is a queue of T. The zero value is empty. Removed elements are not
// cleared, so an owner of pointers clears them first.
type Ring[T any] struct {
	items      []T // its length is a power of two
	head, size int
}

// Len is the number of elements.
func (r *Ring[T]) Len() int { return r.size }

// Cap is the number of elements that fit without growing.
func (r *Ring[T]) Cap() int { return len(r.items) }

// At returns the i-th element from the front. The pointer is good until the next Push.
func (r *Ring[T]) At(i int) *T { return &r.items[(r.head+i)&(len(r.items)-1)] }

// Push adds v at the back.
func (r *Ring[T]) Push(v T) {
	if r.size == len(r.items) {
		r.grow()
	}
	*r.At(r.size) = v
	r.size++
}

// Add adds a zero element at the back, and returns it. That saves copying a large one.
func (r *Ring[T]) Add() *T {
	if r.size == len(r.items) {
		r.grow()
	}
	item := r.At(r.size)
	var zero T
	*item = zero
	r.size++
	return item
}

func (r *Ring[T]) grow() {
	items := make([]T, max(2, 2*len(r.items)))
	n := copy(items, r.items[r.head:])
	copy(items[n:], r.items[:r.head])
	r.items, r.head = items, 0
}

// DropFront removes the first n elements.
func (r *Ring[T]) DropFront(n int) {
	r.head = (r.head + n) & (len(r.items) - 1)
	r.size -= n
}

// Truncate keeps the first n elements.
func (r *Ring[T]) Truncate(n int) { r.size = n }

// Trim gives back the storage of an empty ring.
func (r *Ring[T]) Trim() {
	if r.size == 0 {
		*r = Ring[T]{}
	}
}

// Shrink gives back the storage of a ring that uses very little of it.
func (r *Ring[T]) Shrink() {
	// This leaves so much room that a ring does not shrink and grow by turns.
	const sparse = 16
	if r.size >= len(r.items)/sparse {
		return
	}
	var smaller Ring[T]
	for i := range r.size {
		smaller.Push(*r.At(i))
	}
	*r = smaller
}
