// Package control is vegasd's control API: JSON over HTTP, on a Unix socket
// that only the daemon's owner and root can use. docs/daemon.md lists the routes.
package control

// Version is that of the JSON. Keys may be added without changing it.
const Version = 1

// Status describes a daemon.
type Status struct {
	Version int    `json:"version"`
	Build   string `json:"build"`
	PID     int    `json:"pid"`
	// Uptime is in seconds.
	Uptime float64 `json:"uptime_seconds"`
	// Serving says what it was started for: a key for each thing that is turned on.
	Serving    map[string]string `json:"serving"`
	Controller string            `json:"cc"`
	Netem      string            `json:"netem"`
	NetemBack  string            `json:"netem_back"`

	Connections int   `json:"connections"`
	HalfOpen    int   `json:"half_open"`
	TimeWait    int   `json:"time_wait"`
	BufferBytes int   `json:"buffer_bytes"`
	Sent        int64 `json:"sent_bytes"`
	Resent      int64 `json:"retransmitted_bytes"`
	Received    int64 `json:"received_bytes"`
	Timeouts    int64 `json:"timeouts"`
	// BufferLimit is --buffer-memory, or what was taken from the machine.
	BufferLimit int `json:"buffer_limit_bytes"`
	// Dropped counts packets by cause.
	Dropped map[string]int64 `json:"dropped_packets"`
	Tunnel  Tunnel           `json:"tunnel"`
	UDP     UDP              `json:"udp"`

	Goroutines int    `json:"goroutines"`
	HeapBytes  uint64 `json:"heap_bytes"`
}

// Tunnel describes a tunnel, and counts the connections that it carries.
type Tunnel struct {
	// State is "connecting", "up" or "down" at a near end, and has been for StateSeconds.
	State        string  `json:"state,omitempty"`
	StateSeconds float64 `json:"state_seconds,omitempty"`
	// Reason is why it is down.
	Reason string `json:"reason,omitempty"`
	// Outages counts the changes from up to down.
	Outages int64 `json:"outages,omitempty"`
	// RouteError is why the routes are not in force.
	RouteError string `json:"route_error,omitempty"`

	Active int64 `json:"active"`
	Warm   int64 `json:"warm"`
	Opened int64 `json:"opened"`
	Reset  int64 `json:"reset"`
	Denied int64 `json:"denied"`
	Failed int64 `json:"failed"`
}

// Conns lists a daemon's connections.
type Conns struct {
	Version int    `json:"version"`
	Conns   []Conn `json:"conns"`
}

// Conn is one connection. Sizes are bytes.
type Conn struct {
	ID         uint64  `json:"id"`
	State      string  `json:"state"`
	Local      string  `json:"local"`
	Remote     string  `json:"remote"`
	Label      string  `json:"label"`
	Controller string  `json:"cc"`
	MSS        int     `json:"mss"`
	Window     int     `json:"cwnd"`
	PeerWindow int     `json:"rwnd"`
	InFlight   int     `json:"flight"`
	RTT        int64   `json:"rtt_us"`
	MinRTT     int64   `json:"min_rtt_us"`
	Rate       float64 `json:"delivery_bps"`
	PacingRate float64 `json:"pacing_bps"`
	Acked      int64   `json:"acked_bytes"`
	Received   int64   `json:"received_bytes"`
	Resent     int64   `json:"retransmitted_segments"`
	Timeouts   int64   `json:"timeouts"`
}

// Change alters a running daemon. Absent keys change nothing.
type Change struct {
	// Controller is for the connection with this ID or, without one, for all present and future ones.
	Controller *string `json:"cc,omitempty"`
	ID         uint64  `json:"id,omitempty"`
	Netem      *string `json:"netem,omitempty"`
	NetemBack  *string `json:"netem_back,omitempty"`
}
