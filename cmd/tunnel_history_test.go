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

func TestANewConnectionStartsFromAFinishedOnesWindow(t *testing.T) {
	const first, second = 4 << 20, 13 << 10
	// Slow start by itself adds what is acknowledged to ten segments.
	const bySlowStart = 32 << 10
	s := newSite(t)
	e := &tunnelEnds{site: s}
	e.destination = s.destination(s.loopback(), echoAtOnce)
	e.startFar("--control", "far.sock", "--netem", "delay 50ms")
	e.startNear(s, "--cc", "newreno")
	echo := func(size int) *net.TCPConn {
		c := e.dial()
		go func() { _, _ = c.Write(make([]byte, size)) }() // the read shows a failure
		_, err := io.CopyN(io.Discard, c, int64(size))
		check(t, err)
		return c
	}

	check(t, echo(first).Close())
	s.eventually(func() error {
		if n := len(e.carried()); n > 0 {
			return fmt.Errorf("got %d open connections, want none", n)
		}
		return nil
	})
	echo(second)
	if conns := e.carried(); len(conns) != 1 || conns[0].Window <= bySlowStart {
		t.Errorf("got %+v, want one connection with a window over %d", conns, bySlowStart)
	}
}
