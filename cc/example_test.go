package cc_test

import (
	"fmt"

	"github.com/vegas-tcp/vegas/cc"
)

// gentle adds a segment per round trip, and keeps a chosen share of its window on loss.
type gentle struct {
	cc.Base // ignores the events that are not handled here
	window  int
	keep    float64
}

func (g *gentle) OnAck(a cc.Ack) {
	if a.NewRound && a.WindowLimited && !a.InRecovery {
		g.window += a.MSS
	}
}

func (g *gentle) OnLoss(l cc.Loss) {
	if l.NewEvent {
		g.OnECN(l.Flow)
	}
}

func (g *gentle) OnECN(f cc.Flow)        { g.window = max(int(g.keep*float64(g.window)), 2*f.MSS) }
func (g *gentle) OnTimeout(t cc.Timeout) { g.window = t.MSS }
func (g *gentle) Window() int            { return g.window }

func init() {
	cc.Register(cc.Algorithm{
		Name:   "gentle",
		Doc:    "Additive increase, with a mild decrease",
		Params: []cc.Param{{Name: "keep", Doc: "the share of the window kept on loss", Default: 0.8, Min: 0.1, Max: 0.95}},
		New:    func(c cc.Config) cc.Controller { return &gentle{window: c.Window, keep: c.Params["keep"]} },
	})
}

func ExampleRegister() {
	spec, err := cc.Parse("gentle,keep=0.9") // as in stack.Config.Controller
	if err != nil {
		panic(err)
	}
	controller := spec.New(cc.Config{MSS: 1000, InitialWindow: 10_000})
	controller.OnLoss(cc.Loss{Flow: cc.Flow{MSS: 1000}, NewEvent: true})
	fmt.Println(spec, controller.Window())
	// Output: gentle,keep=0.9 9000
}
