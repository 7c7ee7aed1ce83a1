package cmd_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"testing"

	"github.com/vegas-tcp/vegas/internal/daemon/control"
)

// carried returns the far end's connections that have a destination.
func (e *tunnelEnds) carried() (conns []control.Conn) {
	var list control.Conns
	check(e.T, json.Unmarshal([]byte(e.ok("conns --control far.sock --json")), &list))
	for _, c := range list.Conns {
		if c.Label == "tunnel "+e.destination && c.State == "ESTABLISHED" {
			conns = append(conns, c)
		}
	}
	return conns
}

func (e *tunnelEnds) echo(c net.Conn, size int) {
	go func() { _, _ = c.Write(make([]byte, size)) }() // the read shows a failure
	_, err := io.CopyN(io.Discard, c, int64(size))
	check(e.T, err)
}

// hangUp closes the only connection, and waits until the far end is done with it.
func (e *tunnelEnds) hangUp(c net.Conn) {
	check(e.T, c.Close())
	e.eventually(func() error {
		if n := len(e.carried()); n > 0 {
			return fmt.Errorf("got %d open connections, want none", n)
		}
		return nil
	})
}

func TestShortMessagesAreRepeatedOnlyAfterALoss(t *testing.T) {
	s := newSite(t)
	e := &tunnelEnds{site: s}
	e.destination = s.destination(s.loopback(), echoAtOnce)
	// The round trip is so long that no pause of this machine passes for a loss.
	const path = "delay 200ms"
	e.startFar("--control", "far.sock", "--netem", path)
	e.startNear(s)
	resent := func() int64 {
		conns := e.carried()
		if len(conns) != 1 {
			t.Fatalf("got %+v, want one connection", conns)
		}
		return conns[0].Resent
	}

	first := e.established()
	before := resent()
	e.echo(first, 1)
	if got := resent() - before; got != 0 {
		t.Errorf("before any loss: got %d segments sent again, want none", got)
	}
	s.ok("set --control far.sock --netem", path+" loss 10%")
	e.echo(first, 200<<10)
	s.ok("set --control far.sock --netem", path)
	e.hangUp(first)

	e.established()
	if resent() == 0 {
		t.Error("after a loss: got no segment sent again, want some")
	}
}

func TestANewConnectionStartsFromAFinishedOnesWindow(t *testing.T) {
	const first, second = 4 << 20, 13 << 10
	// Slow start by itself adds what is acknowledged to ten segments.
	const bySlowStart = 32 << 10
	s := newSite(t)
	e := &tunnelEnds{site: s}
	e.destination = s.destination(s.loopback(), echoAtOnce)
	e.startFar("--control", "far.sock", "--netem", "delay 50ms")
	e.startNear(s, "--cc", "newreno")

	c := e.dial()
	e.echo(c, first)
	e.hangUp(c)
	e.echo(e.dial(), second)
	if conns := e.carried(); len(conns) != 1 || conns[0].Window <= bySlowStart {
		t.Errorf("got %+v, want one connection with a window over %d", conns, bySlowStart)
	}
}
