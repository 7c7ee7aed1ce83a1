// Package program holds what vegasd and vegasctl share: exit codes, error lines,
// signals and common flags.
package program

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/net/capture"
	"github.com/vegas-tcp/vegas/internal/service/endpoint"
	"github.com/vegas-tcp/vegas/internal/sys/version"
	"github.com/vegas-tcp/vegas/internal/text/printable"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// ErrInterrupted is the cause of a command's context after Ctrl-C, SIGTERM or a hang-up.
var ErrInterrupted = errors.New("interrupted")

// failure marks an error that is not wrong usage.
type failure struct{ error }

// captured is the process's --trace and --pcap. Action opens and closes them.
var captured capture.Files

// recording points to captured once that is open, for a program that is cut off.
var recording atomic.Pointer[capture.Files]

// Action makes a command's RunE. Errors from elsewhere in a command, such as
// its Args and PreRunE, are wrong usage.
func Action(run func(ctx context.Context) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		if err := programs.prepare(cmd.Flags()); err != nil {
			return err
		}
		warnAboutFlags(cmd)
		err := captured.Open()
		if err == nil {
			recording.Store(&captured)
			err = programs.around(cmd, run)
		}
		return Failure(cmp.Or(err, captured.Close()))
	}
}

// Failure marks an error as not being wrong usage.
func Failure(err error) error {
	if err != nil {
		return failure{err}
	}
	return nil
}

// Main runs a program and returns its exit code.
func Main(root *cobra.Command) int {
	// A closed pipe becomes an error like any other, so the peer hears of it.
	signal.Ignore(syscall.SIGPIPE)
	ctx, cancel := context.WithCancelCause(context.Background())
	defer cancel(nil)
	watchSignals(root, cancel)

	root.SilenceErrors = true
	root.SilenceUsage = true
	root.Version = version.String()
	for _, cmd := range append(root.Commands(), root) {
		// This fails for the commands that have no such flag.
		_ = cmd.RegisterFlagCompletionFunc("cc", cobra.FixedCompletions(cc.Names(), cobra.ShellCompDirectiveNoFileComp))
	}
	root.AddCommand(manCommand())
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	line := root.Name() + ": " + printable.Line(err.Error())
	if _, ok := errors.AsType[failure](err); ok {
		fmt.Fprintln(os.Stderr, line)
		return exitFailure
	}
	fmt.Fprintf(os.Stderr, "%s (see '%s --help')\n", line, cmd.CommandPath())
	return exitUsage
}

// StackFlags adds the flags that apply wherever a stack runs.
func StackFlags(flags *pflag.FlagSet, o *endpoint.Options) {
	flags.StringVar(&o.Controller, "cc", "", fmt.Sprintf("congestion controller, `NAME[,key=value...]`: %s (default %s)",
		ControllerNames(), cc.Default))
	PathFlags(flags, o)
}

// ControllerNames lists the registered controllers, for the help of a --cc flag.
func ControllerNames() string { return strings.Join(cc.Names(), ", ") }

// PathFlags adds all of StackFlags but --cc, with o's values as defaults.
func PathFlags(flags *pflag.FlagSet, o *endpoint.Options) {
	flags.StringVar(&o.Profile, "profile", o.Profile, "TCP features, `NAME[,knob=value...]`: modern or bsd (default modern)")
	flags.StringVar(&o.Netem, "netem", o.Netem, "emulate a path for what this end sends; `SPEC` is as for tc netem")
	flags.StringVar(&o.NetemBack, "netem-back", o.NetemBack, "emulate a path for what returns, by `SPEC`")
	flags.BoolVar(&o.NoOffload, "no-offload", o.NoOffload, "do not use segmentation offload")
	flags.Var((*bufferMemory)(&o.BufferMemory), "buffer-memory",
		"limit this end's TCP buffers to `SIZE`, at least 1MiB; one window may take 3/8 of it (default an eighth of the machine's memory)")
	o.Capture = CaptureFlags(flags)
}

// CaptureFlags adds --trace and --pcap.
func CaptureFlags(flags *pflag.FlagSet) *capture.Files {
	flags.StringVar(&captured.TracePath, "trace", "", "record connection and queue events in `FILE`, for vegasctl plot")
	flags.StringVar(&captured.PcapPath, "pcap", "", "record packets in `FILE`, for Wireshark or vegasctl plot")
	return &captured
}

// SplitAddress takes HOST:PORT apart.
func SplitAddress(address string) (host string, port int, err error) {
	host, digits, err := net.SplitHostPort(address)
	n, portErr := strconv.ParseUint(digits, 10, 16)
	if err != nil || portErr != nil {
		return "", 0, fmt.Errorf("%q is not HOST:PORT: write it as 192.0.2.1:7000 or [2001:db8::1]:7000", address)
	}
	return host, int(n), nil
}
