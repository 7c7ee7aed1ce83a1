package tcp

import (
	"reflect"
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// eachRandomRun calls f with programs and settings that between them reach most of a connection's states.
func eachRandomRun(t *testing.T, f func(program []byte, profile Profile, spec *cc.Spec)) {
	profiles := []Profile{Modern(), BSD(), {Window: 4000, InitialWindow: 4, MaxRTO: time.Minute, Recovery: autoRecovery}}
	for seed := range 300 {
		spec, err := cc.Parse(cc.Names()[seed%len(cc.Names())])
		if err != nil {
			t.Fatal(err)
		}
		f(randomProgram(uint64(seed), 1500), profiles[seed/len(cc.Names())%len(profiles)], spec)
	}
}

func TestHeaderPredictionChangesNothing(t *testing.T) {
	type moment struct {
		stats     Stats
		timers    timers
		stamps    timestamps
		heartbeat heartbeat
		offsets   [4]offset
		arrivedAt clock.Instant
		ack       ackUrgency
		echoECN   bool
	}
	predicted := 0
	countAndInput := func(c *Conn, now clock.Instant, seg *Incoming) {
		if c.predicts(now, seg) {
			predicted++
		}
		c.Input(now, seg)
	}
	eachRandomRun(t, func(program []byte, profile Profile, spec *cc.Spec) {
		history := func(input func(*Conn, clock.Instant, *Incoming)) (all []moment) {
			d := newDriver(t, program)
			d.input = input
			d.afterStep = func() {
				c, r := &d.c, &d.c.rcv
				offsets := [4]offset{r.next, r.edge, c.sndUna, c.sndEdge}
				all = append(all, moment{c.Stats(), c.timers, c.stamps, c.heartbeat, offsets, r.arrivedAt, r.ack, r.echoECN})
				if len(all)%20 == 0 && c.mayUsePath() {
					c.startProbing(d.now) // which the program alone seldom brings about
				}
			}
			d.run(profile, spec)
			return all
		}
		got, want := history(countAndInput), history((*Conn).inputAny)
		for i := range want {
			if i == len(got) || got[i] != want[i] {
				t.Fatalf("after step %d: got %+v, want %+v", i, got[min(i, len(got)-1)], want[i])
			}
		}
	})
	if predicted < 1000 {
		t.Errorf("got %d predicted segments, want 1000 or more", predicted)
	}
}

func TestShortCutsOfTheSenderAndItsTimersChangeNothing(t *testing.T) {
	rests := 0
	eachRandomRun(t, func(program []byte, profile Profile, spec *cc.Spec) {
		d := newDriver(t, program)
		d.afterStep = func() {
			if !d.c.mayUsePath() {
				return
			}
			for _, keepAlive := range []time.Duration{0, time.Second} {
				c := d.c
				c.keepAlive = keepAlive
				m := &c.timers
				want := min(m.retransmit, m.tailProbe, m.detector, m.persist, m.delayedAck, m.pace, m.retryWrite, m.linger,
					c.giveUpAt(), c.keepAliveAt(), c.heartbeatAt(), c.trimAt(), c.controllerAt())
				if got := c.Deadline(); got != want {
					t.Fatalf("got the deadline %v, want %v", got, want)
				}
			}
			tick := d.c.env.Tick
			if got, want := d.c.timeoutFrom(0), clock.Instant(eventTicks(d.c.rto(), tick)-1)*clock.Instant(tick); got != want {
				t.Fatalf("got a timeout at %v, want %v", got, want)
			}
			if d.c.recovery.isUncapped() && d.c.congestionWindow() != d.c.control.Window() {
				t.Fatalf("got a window of %d, want the controller's %d", d.c.congestionWindow(), d.c.control.Window())
			}
			if d.c.hasNothingToDeliver() {
				rests++
				got, want := d.c, d.c
				got.rest()
				want.sendData(d.now)
				if !reflect.DeepEqual(&got, &want) {
					t.Fatalf("got %+v, want %+v", got, want)
				}
			}
		}
		d.run(profile, spec)
	})
	if rests == 0 {
		t.Error("got no connection at rest, want many")
	}
}
