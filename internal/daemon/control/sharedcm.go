package control

import (
	"io"
	"net/http"
	"net/netip"

	"github.com/vegas-tcp/vegas/internal/service/sharedcm"
)

func (d *Daemon) serveManager(w http.ResponseWriter, _ *http.Request) {
	if len(d.stacks) > 1 {
		http.Error(w, "with --shards, a response could reach the wrong stack", http.StatusBadRequest)
		return
	}
	c, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	// A failure shows as the end of the input.
	_, _ = io.WriteString(c, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: "+sharedcm.Protocol+"\r\n\r\n")
	own, _ := netip.ParseAddrPort(d.stacks[0].Address) // a TUN device has no port
	reach := sharedcm.Reach{Port: own.Port()}
	if d.Near != nil {
		reach.Peer = d.Near.Peer
	}
	sharedcm.Serve(d.stacks[0].Stack, reach, c, buffered)
}
