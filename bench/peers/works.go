//go:build linux

package main

import "runtime"

// A contender is two child processes: a server, which may be absent, and the load that reports the figures.
type contender struct{ name, server, load string }

// A work is one job for several contenders. The first is ours.
type work struct {
	name       string
	contenders []contender
	// slow works get three rounds at most.
	slow bool
	// together says that the contenders mostly wait, so a round runs them all at once.
	together bool
	// prepare, if set, makes what the contenders share, in a folder that lasts for the run.
	prepare func(dir string) error
}

func (w work) mostRounds() int {
	if w.slow {
		return 3
	}
	return 1000
}

func overTUN(name, load string, servers ...string) work {
	w := work{name: name, slow: load == "idle"}
	for _, s := range servers {
		w.contenders = append(w.contenders, contender{s, s, load})
	}
	return w
}

var works = []work{
	overTUN("receive", "to-discard", "vegas", "gvisor", "relay"),
	overTUN("send", "from-source", "vegas", "gvisor", "relay"),
	overTUN("receive-plain", "to-discard", "vegas-plain", "gvisor-plain"),
	overTUN("send-plain", "from-source", "vegas-plain", "gvisor-plain"),
	overTUN("round-trips", "ping-pong", "vegas", "gvisor", "gvisor-plain"),
	overTUN("connections", "churn", "vegas", "vegas-1", "gvisor", "gvisor-plain", "gvisor-plain-1"),
	overTUN("idle", "idle", "vegas", "gvisor"),
	{name: "encrypted", contenders: []contender{{"vegas", "daemon", "perf"}, {"vegas-1", "daemon-1", "perf-1"}, {"quic-go", "quic", "quic"}, {"quic-go-1", "quic-1", "quic-1"}}},
	{name: "file", contenders: []contender{{"vegas", "daemon", "send"}, {"scp", "sshd", "scp"}}, slow: true},
	{name: "long-path", contenders: []contender{{"1% loss", "daemon", "lossy"}, {"lossless", "daemon", "lossless"}}, slow: true},
	{name: "trace", contenders: []contender{{"traced", "daemon", "traced"}, {"untraced", "daemon", "untraced"}}},
	{name: "emulator", contenders: []contender{{"vegas", "daemon", "emulator"}}, slow: true},
	{name: "simulator", contenders: []contender{{"vegas", "", "simulate"}, {"ns-2", "", "ns2"}}},
}

// servers start serving and return. loads return their figures.
var (
	servers = map[string]func() error{
		"vegas": func() error { return serveVegas(false) }, "vegas-plain": func() error { return serveVegas(true) },
		"gvisor": func() error { return serveGVisor(true) }, "gvisor-plain": func() error { return serveGVisor(false) },
		"relay": serveRelay, "daemon": serveDaemon, "quic": serveQUIC, "sshd": serveSSH,
	}
	loads = map[string]func() (figures, error){
		"to-discard": func() (figures, error) { return bulk(discardPort) }, "from-source": func() (figures, error) { return bulk(sourcePort) },
		"ping-pong": pingPong, "churn": churn, "idle": idle,
		"perf": perfLoad, "quic": quicLoad, "send": sendFile, "scp": copyFile, "emulator": emulatorLoad,
		"lossy": func() (figures, error) { return longPath("loss 1%") }, "lossless": func() (figures, error) { return longPath("") },
		"traced": func() (figures, error) { return traced("trace") }, "untraced": func() (figures, error) { return traced("") },
		"simulate": simulate, "ns2": simulateNS2,
	}
)

// A name that ends in -1 runs on one thread.
func init() {
	for _, name := range []string{"vegas", "gvisor-plain", "daemon", "quic"} {
		servers[name+"-1"] = onOneThread(servers[name])
	}
	for _, name := range []string{"perf", "quic"} {
		loads[name+"-1"] = func() (figures, error) {
			runtime.GOMAXPROCS(1)
			return loads[name]()
		}
	}
}
