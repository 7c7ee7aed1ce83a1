//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// vegasctlVariable tells the children where the parent has built vegasctl.
const vegasctlVariable = "VEGAS_PEERS_VEGASCTL"

// mirrorTools are the commands that are compared, without their -e, SRC and DEST.
var mirrorTools = []struct {
	name  string
	words func() []string
}{
	{"vegas", func() []string {
		program := os.Getenv(vegasctlVariable)
		return []string{program, "sync", "--remote-path", program}
	}},
	{"rsync", func() []string { return []string{"rsync", "-aHS"} }},
	{"rsync-z", func() []string { return []string{"rsync", "-aHSz"} }},
}

func init() {
	for _, data := range workloads {
		w := work{name: "sync-" + data.name, slow: true, prepare: buildVegasctl}
		for _, tool := range mirrorTools {
			if tool.name == data.tooSlow {
				continue
			}
			load := w.name + "-" + tool.name
			loads[load] = func() (figures, error) { return timeMirror(data, tool.words()) }
			w.contenders = append(w.contenders, contender{tool.name, "", load})
		}
		works = append(works, w)
	}
}

// buildVegasctl builds the program itself, since its start is part of the time.
func buildVegasctl(dir string) error {
	program := filepath.Join(dir, "vegasctl")
	return errors.Join(run("go", "build", "-C", "../..", "-o", program, "./cmd/vegasctl"), os.Setenv(vegasctlVariable, program))
}

// timeMirror times one whole command, with its login, from the folder "from" to the folder "to".
func timeMirror(data workload, words []string) (figures, error) {
	// A real disk, so that syncing to it costs what it does.
	dir, err := os.MkdirTemp("/var/tmp", "vegas-peers-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if err := errors.Join(os.Chdir(dir), os.Mkdir("from", 0o755), os.Mkdir("to", 0o755)); err != nil {
		return nil, err
	}
	if err := data.create(); err != nil {
		return nil, err
	}
	syscall.Sync()
	path, err := openLongPath(dir)
	if err != nil {
		return nil, err
	}
	defer path.close()

	began := time.Now()
	err = run(append(words, "-e", sshCommand, "from/", farHost.String()+":"+dir+"/to/")...)
	took := time.Since(began)
	if err != nil {
		return nil, err
	}
	onPath := path.bytes()
	differences, err := exec.Command("rsync", "-aHnci", "from/", "to/").CombinedOutput()
	if err != nil || len(differences) > 0 {
		return nil, errors.Join(err, fmt.Errorf("the copy differs: %.300s", differences))
	}
	return figures{"s": took.Seconds(), "MB on the path": onPath / 1e6}, nil
}
