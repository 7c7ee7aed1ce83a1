package host

// Limits bound a host's state. A zero field takes its default.
type Limits struct {
	// Connections counts all but those that are half-open or in TIME-WAIT.
	Connections int
	// HalfOpen is how many SYNs are remembered before cookies take over.
	HalfOpen int
	// Backlog is how many connections a listener holds for Accept.
	Backlog int
	// TimeWait is how many linger before the oldest is dropped.
	TimeWait int
	// BufferBytes is for all send and receive buffers together.
	BufferBytes int
}

const (
	// defaultConnections leaves room above 100,000 connections.
	defaultConnections = 1 << 17
	// defaultHalfOpen can be small, because SYN cookies take over beyond it.
	defaultHalfOpen = 1024
	// defaultBacklog is Linux's somaxconn.
	defaultBacklog = 4096
	// defaultTimeWait is below the number of ephemeral ports, so that Dial finds a free one.
	defaultTimeWait = 1 << 15
	// defaultBufferBytes lets one window fill 10 Gbit/s over 200 ms, or dozens fill 1 Gbit/s.
	defaultBufferBytes = 1 << 30
	// minBufferBytes lets a connection make progress, however low a limit is asked for.
	minBufferBytes = 256 << 10
)

func (l Limits) withDefaults() Limits {
	return Limits{
		Connections: positiveOr(l.Connections, defaultConnections),
		HalfOpen:    positiveOr(l.HalfOpen, defaultHalfOpen),
		Backlog:     positiveOr(l.Backlog, defaultBacklog),
		TimeWait:    positiveOr(l.TimeWait, defaultTimeWait),
		BufferBytes: max(positiveOr(l.BufferBytes, defaultBufferBytes), minBufferBytes),
	}
}

func positiveOr(value, fallback int) int {
	if value > 0 {
		return value
	}
	return fallback
}
