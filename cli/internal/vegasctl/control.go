package vegasctl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/vegas-tcp/vegas/cli/internal/program"
	"github.com/vegas-tcp/vegas/internal/daemon/control"
	"github.com/vegas-tcp/vegas/internal/text/printable"
	"github.com/vegas-tcp/vegas/internal/text/units"
)

// local holds the flags of a command that talks to a daemon on this machine.
type local struct {
	control.Client
	json bool
}

func (l *local) addFlags(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringVar((*string)(&l.Client), "control", "", "the daemon's `SOCKET` (default: this user's daemon, or else the system's)")
	cmd.Flags().BoolVar(&l.json, "json", false, "print JSON")
	return cmd
}

func statusCommand() *cobra.Command {
	var l local
	return l.addFlags(&cobra.Command{
		Use:     "status",
		Short:   "Describe the daemon on this machine",
		Example: "  vegasctl status\n  vegasctl status --control /run/vegasd/control.sock --json",
		Args:    noArgs,
		RunE:    program.Action(func(ctx context.Context) error { return l.printStatus(l.Status(ctx)) }),
	})
}

func (l *local) printStatus(s *control.Status, err error) error {
	if err != nil {
		return err
	}
	if l.json {
		return jsonEncoder(os.Stdout).Encode(s)
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	row := func(name, value string) {
		if value != "" {
			fmt.Fprintf(table, "%s\t%s\n", printable.Line(name), printable.Line(value))
		}
	}
	row("vegasd", fmt.Sprintf("%s, process %d, up %v", s.Build, s.PID, time.Duration(s.Uptime)*time.Second))
	for _, key := range slices.Sorted(maps.Keys(s.Serving)) {
		row(key, s.Serving[key])
	}
	row("state", tunnelState(s.Tunnel))
	row("routes not in force", s.Tunnel.RouteError)
	row("cc", s.Controller)
	row("netem", s.Netem)
	row("netem-back", s.NetemBack)
	row("connections", fmt.Sprintf("%d open, %d half-open, %d in TIME-WAIT", s.Connections, s.HalfOpen, s.TimeWait))
	row("data", fmt.Sprintf("%s sent (%s again, %s), %s received",
		units.FormatBytes(s.Sent), units.FormatBytes(s.Resent), count(s.Timeouts, "timeout"), units.FormatBytes(s.Received)))
	row("dropped packets", listDrops(s.Dropped))
	if t := s.Tunnel; t != (control.Tunnel{}) {
		row("tunnel", fmt.Sprintf("%d active, %d warm; so far %d opened (%d reset), %d denied, %d failed", t.Active, t.Warm, t.Opened, t.Reset, t.Denied, t.Failed))
	}
	row("udp", describeUDP(s.UDP))
	row("dropped datagrams", listDrops(s.UDP.Dropped))
	buffers := units.FormatBytes(int64(s.BufferBytes)) + " in buffers"
	if s.BufferLimit > 0 { // an older daemon does not tell
		buffers += " of at most " + units.FormatBytes(int64(s.BufferLimit))
	}
	row("memory", fmt.Sprintf("%s live, %s, %d goroutines", units.FormatBytes(int64(s.HeapBytes)), buffers, s.Goroutines))
	return table.Flush()
}

func listDrops(byCause map[string]int64) string {
	var drops []string
	for _, cause := range slices.Sorted(maps.Keys(byCause)) {
		if n := byCause[cause]; n > 0 {
			drops = append(drops, fmt.Sprint(n, " ", cause))
		}
	}
	return strings.Join(drops, ", ")
}

// describeUDP is empty for a daemon that has had nothing to do with datagrams.
func describeUDP(u control.UDP) string {
	switch {
	case u.Refusal != "":
		return "refused: " + u.Refusal
	case u.Sessions == 0 && u.Opened == 0:
		return ""
	}
	return fmt.Sprintf("%s, %s; so far %d opened (%d evicted), %s sent, %d received",
		count(u.Sessions, "session"), count(u.Flows, "flow"), u.Opened, u.Evicted, count(u.Sent, "datagram"), u.Received)
}

// tunnelState is empty for a daemon that is no near end.
func tunnelState(t control.Tunnel) string {
	if t.State == "" {
		return ""
	}
	state := fmt.Sprintf("tunnel %s for %v", t.State, time.Duration(t.StateSeconds)*time.Second)
	if t.Outages > 0 {
		state += " (" + count(t.Outages, "outage") + " so far)"
	}
	if t.Reason != "" {
		state += ": " + t.Reason
	}
	return state
}

func connsCommand() *cobra.Command {
	var l local
	return l.addFlags(&cobra.Command{
		Use:     "conns",
		Short:   "List the daemon's connections",
		Long:    "List the daemon's connections. RATE is how fast the data last sent was delivered.",
		Example: "  vegasctl conns\n  vegasctl conns --json",
		Args:    noArgs,
		RunE: program.Action(func(ctx context.Context) error {
			list, err := l.Conns(ctx)
			switch {
			case err != nil:
				return err
			case l.json:
				return jsonEncoder(os.Stdout).Encode(list)
			}
			return writeConns(os.Stdout, list.Conns, "RATE\tSENT\tRECEIVED", func(c control.Conn) string {
				return units.FormatRate(c.Rate) + "\t" + units.FormatBytes(c.Acked) + "\t" + units.FormatBytes(c.Received)
			})
		}),
	})
}

// writeConns writes a table, with the caller's own columns for the traffic.
func writeConns(w io.Writer, conns []control.Conn, titles string, traffic func(control.Conn) string) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "ID\tSTATE\tPEER\tCC\tWINDOW\tRTT\t%s\tRETR\tUSE\n", titles)
	for _, c := range conns {
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s\t%s\t%s\t%d\t%s\n", c.ID, printable.Line(c.State), printable.Line(c.Remote), printable.Line(c.Controller),
			units.FormatBytes(int64(c.Window)), formatMicros(c.RTT), traffic(c), c.Resent, printable.Line(c.Label))
	}
	return table.Flush()
}

func setCommand() *cobra.Command {
	var l local
	var change control.Change
	cmd := &cobra.Command{
		Use:   "set [ID] [--cc NAME] [--netem SPEC] [--netem-back SPEC]",
		Short: "Change a running daemon's controller or emulator",
		Long: `Change the controller with which the daemon sends: on the connection with this ID from
'vegasctl conns', or without one on all connections and as the default. The new controller starts
from the current window. A SPEC replaces that direction of the emulator; '' turns it off.`,
		Example: "  vegasctl set 17 --cc cubic\n  vegasctl set --netem 'rate 10mbit delay 40ms'\n  vegasctl set --netem ''",
		Args: func(cmd *cobra.Command, args []string) (err error) {
			for name, field := range map[string]**string{"cc": &change.Controller, "netem": &change.Netem, "netem-back": &change.NetemBack} {
				if flag := cmd.Flags().Lookup(name); flag.Changed {
					*field = new(flag.Value.String())
				}
			}
			if change == (control.Change{}) {
				return errors.New("nothing to set: give --cc, --netem or --netem-back")
			}
			if len(args) > 0 {
				change.ID, err = strconv.ParseUint(args[0], 10, 64)
				if err != nil || change.ID == 0 || len(args) > 1 {
					return fmt.Errorf("%q is not one connection's ID: see 'vegasctl conns', and quote a SPEC", strings.Join(args, " "))
				}
			}
			return nil
		},
		RunE: program.Action(func(ctx context.Context) error {
			status, err := l.Set(ctx, change)
			if err != nil || l.json {
				return l.printStatus(status, err)
			}
			return nil
		}),
	}
	cmd.Flags().String("cc", "", "the controller, `NAME[,key=value...]`")
	cmd.Flags().String("netem", "", "the emulated path for what the daemon sends, by `SPEC`")
	cmd.Flags().String("netem-back", "", "the emulated path for what returns, by `SPEC`")
	return l.addFlags(cmd)
}
