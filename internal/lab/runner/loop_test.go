package runner

import (
	"testing"
	"time"
)

func TestTimersThatLieCloseTogetherShareAFiring(t *testing.T) {
	const timers, apart = 500, 20 * time.Microsecond
	l := newLoop()
	defer l.stop()
	done := make(chan struct{})
	firings := 0
	l.do(func() {
		left := timers
		start := l.Now()
		for i := range timers {
			l.NewTimer(func() { left-- }).Set(start.Add(time.Duration(i) * apart))
		}
		l.after = func() {
			if left < timers {
				firings++
			}
			if left == 0 {
				l.stopped = true
				close(done)
			}
		}
	})
	<-done
	// A busy host can only make the gaps longer.
	if most := int(timers*apart/timerRest) + 2; firings > most {
		t.Errorf("got %d firings, want at most %d", firings, most)
	}
}
