package clock

// timerHeap is a binary heap, earliest first. It keeps each timer's index up to date.
type timerHeap []*virtualTimer

func (t *virtualTimer) before(u *virtualTimer) bool {
	return t.at < u.at || t.at == u.at && t.serial < u.serial
}

func (h *timerHeap) push(t *virtualTimer) {
	*h = append(*h, t)
	h.place(t, len(*h)-1)
}

// remove fills slot i with the last timer.
func (h *timerHeap) remove(i int) {
	last := len(*h) - 1
	moved := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	if i < last {
		h.place(moved, i)
	}
}

// place sifts t from slot i to where it belongs.
func (h timerHeap) place(t *virtualTimer, i int) {
	for i > 0 && t.before(h[(i-1)/2]) {
		h[i] = h[(i-1)/2]
		h[i].index = i
		i = (i - 1) / 2
	}
	for child := 2*i + 1; child < len(h); child = 2*i + 1 {
		if child+1 < len(h) && h[child+1].before(h[child]) {
			child++
		}
		if !h[child].before(t) {
			break
		}
		h[i] = h[child]
		h[i].index = i
		i = child
	}
	h[i] = t
	t.index = i
}
