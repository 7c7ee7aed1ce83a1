// Vegasd serves file transfers, throughput tests and plain test services on a
// userspace TCP stack.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/cli"
	"github.com/vegas-tcp/vegas/internal/daemon"
	"github.com/vegas-tcp/vegas/internal/node"
	"github.com/vegas-tcp/vegas/internal/session"
)

type options struct {
	node.Options
	listen, keyFile, dir string
	testServices         bool

	tun                      string
	addrFlags, hostAddrFlags []string
	addrs                    []netip.Addr
	hostAddrs                []netip.Prefix
}

func main() {
	var o options
	cmd := &cobra.Command{
		Use:   "vegasd (--listen HOST:PORT | --tun NAME) [flags]",
		Short: "Serve files and throughput tests over a userspace TCP",
		Example: `  # Files and perf for vegasctl, over UDP; needs no root
  vegasctl keygen > key
  vegasd --listen :7000 --key-file key --dir incoming

  # Echo, discard and an endless source for the kernel's TCP; needs CAP_NET_ADMIN
  vegasd --tun vegas0 --addr 10.77.0.2 --host-addr 10.77.0.1/24 --test-services
  nc 10.77.0.2 7`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unexpected argument %q: vegasd takes only flags", args[0])
			}
			return o.check()
		},
		RunE: cli.Action(o.run),
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&o.listen, "listen", "", "serve over UDP at `HOST:PORT`; port 0 picks a free one")
	f.StringVar(&o.keyFile, "key-file", "", "serve vegasctl to holders of the key in `FILE`")
	f.StringVar(&o.dir, "dir", "", "the folder `DIR` that send writes to and get reads from")
	f.BoolVar(&o.testServices, "test-services", false, "open echo (7), discard (9) and an endless source (19), with no key")
	f.StringVar(&o.tun, "tun", "", "serve on a new TUN device called `NAME`")
	f.StringSliceVar(&o.addrFlags, "addr", nil, "our own `IP` behind the device; may repeat")
	f.StringSliceVar(&o.hostAddrFlags, "host-addr", nil, "the kernel's `IP/BITS` on the device; may repeat")
	cli.StackFlags(f, &o.Options)
	os.Exit(cli.Main(cmd))
}

func (o *options) check() error {
	switch {
	case (o.listen == "") == (o.tun == ""):
		return errors.New("give either --listen HOST:PORT or --tun NAME")
	case o.dir != "" && o.keyFile == "":
		return errors.New("--dir needs --key-file: make a key with 'vegasctl keygen > key'")
	case o.keyFile == "" && !o.testServices:
		return errors.New("nothing to serve: give --key-file or --test-services")
	case o.tun != "" && o.keyFile != "":
		return errors.New("vegasctl connects over UDP: use --key-file with --listen, not --tun")
	case o.tun != "" && len(o.addrFlags) == 0:
		return errors.New("--tun needs --addr, such as --addr 10.77.0.2 --host-addr 10.77.0.1/24")
	case o.tun == "" && len(o.addrFlags)+len(o.hostAddrFlags) > 0:
		return errors.New("--addr and --host-addr apply only to --tun: leave them out")
	}
	if o.listen != "" {
		if _, _, err := cli.SplitAddress(o.listen); err != nil {
			return fmt.Errorf("--listen: %w", err)
		}
	}
	if err := o.parseAddrs(); err != nil {
		return err
	}
	return o.Check()
}

func (o *options) parseAddrs() error {
	for _, s := range o.addrFlags {
		addr, err := netip.ParseAddr(s)
		if err != nil {
			return fmt.Errorf("--addr %q is not an IP address: write it as 10.77.0.2 or fd77::2", s)
		}
		o.addrs = append(o.addrs, addr)
	}
	for _, s := range o.hostAddrFlags {
		prefix, err := netip.ParsePrefix(s)
		if err != nil {
			return fmt.Errorf("--host-addr %q is not IP/BITS: write it as 10.77.0.1/24 or fd77::1/64", s)
		}
		if slices.Contains(o.addrs, prefix.Addr()) {
			return fmt.Errorf("--addr and --host-addr are both %v: give the kernel an address of its own", prefix.Addr())
		}
		o.hostAddrs = append(o.hostAddrs, prefix)
	}
	return nil
}

func (o *options) run(ctx context.Context) error {
	log := slog.New(slog.NewTextHandler(os.Stderr, nil))
	o.Logger = log
	config := daemon.Config{TestServices: o.testServices, Logger: log}
	if o.keyFile != "" {
		key, err := session.ReadKey(o.keyFile)
		if err != nil {
			return err
		}
		config.Key = &key
	}
	if o.dir != "" {
		root, err := os.OpenRoot(o.dir)
		if err != nil {
			return fmt.Errorf("--dir: %w: name a folder that exists and that vegasd may read", err)
		}
		defer root.Close()
		config.Dir = root
	}
	n, where, err := o.open()
	if err != nil {
		return err
	}
	defer n.Close()
	d, err := daemon.Start(n.Stack, config)
	if err != nil {
		return err
	}
	defer d.Stop()
	log.Info("ready", where, n.Address, "dir", o.dir, "test_services", o.testServices, "cc", cmp.Or(o.Controller, cc.Default))
	select {
	case <-ctx.Done():
		log.Info("stopping")
		return nil
	case <-n.Done():
		return fmt.Errorf("the link failed: %w", n.Err())
	}
}

// open also returns the log key for the node's address.
func (o *options) open() (*node.Node, string, error) {
	if o.tun != "" {
		n, err := node.OpenTUN(o.tun, o.addrs, o.hostAddrs, o.Options)
		return n, "tun", err
	}
	n, err := node.Listen(o.listen, o.Options)
	return n, "listen", err
}
