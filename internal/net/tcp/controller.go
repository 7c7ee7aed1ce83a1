package tcp

import (
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// SetController replaces the controller. The new one starts from the old one's window.
func (c *Conn) SetController(spec *cc.Spec) {
	if c.state == Closed || c.state == TimeWait {
		return
	}
	c.spec = spec
	if c.control != nil {
		c.startController(c.control.Window())
	}
}

// RaiseWindow starts the controller again from a larger window, which an earlier connection has
// earned on this path. It does nothing without pacing, where the window would leave as one
// burst, nor for a controller that lives outside the connection.
func (c *Conn) RaiseWindow(window int) {
	_, shared := c.control.(sharedController)
	if c.state == Established && c.env.Profile.Pacing && !shared && window > c.control.Window() {
		c.startController(window)
	}
}

func (c *Conn) startController(window int) {
	c.adaptToL4S()
	config := cc.Config{
		MSS: c.path.mss, InitialWindow: c.env.Profile.InitialWindow * c.path.mss, Window: window,
		SRTT: c.rtt.srtt, Tick: c.env.Tick, Seed: uint64(c.iss), SACK: c.useSACK,
	}
	if c.env.Profile.Pacing {
		config.Burst = max(c.pacer.burstTime(), c.env.Tick)
	}
	c.releaseController()
	c.control = c.sink.NewController(c.spec, config)
	c.timed, _ = c.control.(cc.Timed)
	traits := cc.TraitsOf(c.control)
	c.recovery.usePRR = c.env.Profile.PRR && !traits.ExactWindow
	c.ecn.ignored = cc.IgnoresECN(c.control)
	c.recovery.undo.disarm()
	c.chooseDetector(traits.Recovery)
}

// sharedController holds something outside the connection: a place in a Congestion
// Manager group, or a process. Close gives that up, and String gives the name to show in the statistics.
type sharedController interface {
	Close()
	String() string
}

func (c *Conn) releaseController() {
	if shared, ok := c.control.(sharedController); ok {
		shared.Close()
	}
}

// flow describes the connection to its controller.
func (c *Conn) flow(now clock.Instant) (f cc.Flow) {
	c.describe(&f, now)
	return f
}

// describe is flow without the copy, for the paths that run once for each packet.
func (c *Conn) describe(f *cc.Flow, now clock.Instant) {
	f.Now = time.Duration(now)
	f.MSS = c.path.mss
	f.SRTT = c.rtt.srtt
	f.InFlight = c.pipe()
	f.PeakFlight = max(c.usage.peak[thisRound], c.usage.peak[lastRound])
	f.Outstanding = c.outstanding()
	f.Delivered = c.delivery.delivered
}
