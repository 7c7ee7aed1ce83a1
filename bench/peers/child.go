//go:build linux

package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/pprof"
	"strconv"
	"time"

	"github.com/vegas-tcp/vegas/internal/sys/netspace"
)

// patience bounds one measurement.
const patience = 3 * time.Minute

// figures are keyed by their units.
type figures map[string]float64

// moved is the key of the bytes that a load moved. The processes' CPU time is divided by it.
const moved = "bytes"

// measure runs one contender in a namespace and a working folder of its own.
func measure(c contender) (f figures, err error) {
	space, err := netspace.New()
	if err != nil {
		return nil, err
	}
	defer space.Close()
	dir, err := os.MkdirTemp("/dev/shm", "vegas-peers-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	child := func(role, name string) *exec.Cmd {
		cmd := exec.CommandContext(ctx, "/proc/self/exe", "-time", length.String(), "-loads", strconv.Itoa(*pageLoads), "-profile", *profile, role, name)
		cmd.Dir, cmd.Stderr = dir, os.Stderr
		return cmd
	}
	var cpu time.Duration
	stop := func() {}
	if c.server != "" {
		server := child("serve", c.server)
		in, _ := server.StdinPipe() // Start reports a failure
		out, _ := server.StdoutPipe()
		if err := space.Do(server.Start); err != nil {
			return nil, err
		}
		_, err = bufio.NewReader(out).ReadString('\n')
		stop = func() {
			if _ = in.Close(); server.Wait() == nil {
				cpu += server.ProcessState.UserTime() + server.ProcessState.SystemTime()
			}
		}
	}
	if load := child("load", c.load); err == nil {
		err = space.Do(func() error {
			out, err := load.Output()
			if err != nil {
				return err
			}
			cpu = load.ProcessState.UserTime() + load.ProcessState.SystemTime()
			return json.Unmarshal(out, &f)
		})
	}
	loadCPU := cpu
	if stop(); f[moved] > 0 {
		f["CPU ns/byte"] = float64(cpu) / f[moved]
		if c.server != "" {
			f["of them at the server"] = float64(cpu-loadCPU) / f[moved]
		}
		delete(f, moved)
	}
	return f, err
}

// atExit holds what a server must undo.
var atExit []func()

func runChild(role, name string) error {
	if *profile != "" {
		out, err := os.Create(filepath.Join(*profile, role+"-"+name+".prof"))
		if err != nil {
			return err
		}
		if err := pprof.StartCPUProfile(out); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	switch {
	case role == "load" && loads[name] != nil:
		f, err := loads[name]()
		if err != nil {
			return err
		}
		return json.NewEncoder(os.Stdout).Encode(f)
	case role == "serve" && servers[name] != nil:
		if err := servers[name](); err != nil {
			return err
		}
		fmt.Println("ready")
		_, err := io.Copy(io.Discard, os.Stdin) // until the parent lets go, or dies
		for _, undo := range atExit {
			undo()
		}
		return err
	}
	return errors.New("it takes only flags: see -help")
}
