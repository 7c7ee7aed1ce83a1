// This program registers a congestion controller of its own, and sends a
// megabyte with it across an emulated path.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/netip"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/netem"
	"github.com/vegas-tcp/vegas/stack"
	"github.com/vegas-tcp/vegas/stack/link"
)

// aimd adds a segment each round trip, and keeps a share of its window on loss.
type aimd struct {
	cc.Base
	window, keep float64
}

func (a *aimd) Window() int { return int(a.window) }

func (a *aimd) OnAck(ack cc.Ack) {
	if ack.WindowLimited && !ack.InRecovery {
		a.window += float64(ack.MSS) * float64(ack.Bytes) / a.window
	}
}

func (a *aimd) OnLoss(l cc.Loss) {
	if l.NewEvent {
		a.window = max(a.window*a.keep, float64(2*l.MSS))
	}
}

func (a *aimd) OnTimeout(t cc.Timeout) { a.window = float64(t.MSS) }

func init() {
	cc.Register(cc.Algorithm{
		Name:   "my-aimd",
		Doc:    "additive increase, multiplicative decrease",
		Params: []cc.Param{{Name: "keep", Doc: "the share of the window that a loss leaves", Default: 0.5, Min: 0.1, Max: 0.9}},
		New:    func(c cc.Config) cc.Controller { return &aimd{window: float64(c.Window), keep: c.Params["keep"]} },
	})
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	near, far, err := netem.Pair(netem.Config{Out: "rate 20mbit delay 5ms queue 20", Back: "delay 5ms"}, link.Info{MTU: 1500})
	if err != nil {
		return err
	}
	sender, senderErr := stack.New(near, stack.Config{Addrs: []netip.Addr{netip.MustParseAddr("10.0.0.1")}, Controller: "my-aimd,keep=0.7"})
	receiver, receiverErr := stack.New(far, stack.Config{Addrs: []netip.Addr{netip.MustParseAddr("10.0.0.2")}})
	if err := errors.Join(senderErr, receiverErr); err != nil {
		return err
	}
	defer sender.Close()
	defer receiver.Close()
	listener, err := receiver.Listen(9)
	if err != nil {
		return err
	}
	out, err := sender.Dial(context.Background(), "10.0.0.2:9")
	if err != nil {
		return err
	}
	go func() {
		_, _ = out.Write(make([]byte, 1e6)) // a failure shows at the receiver
		_ = out.CloseWrite()
	}()
	in, err := listener.Accept()
	if err != nil {
		return err
	}
	n, err := io.Copy(io.Discard, in)
	s := out.Stats()
	fmt.Printf("%s sent %d bytes, with a mean RTT of %v and %d retransmissions\n", s.Controller, n, s.MeanRTT, s.SegmentsRetransmitted)
	return err
}
