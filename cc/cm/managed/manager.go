// Package managed puts a program's UDP traffic under a Congestion Manager: that
// of the machine's vegasd, which all its programs then share, or one of its own.
//
// The receiving program needs one too, to count what arrives. Wrap does all of
// that for a net.PacketConn.
package managed

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/vegas-tcp/vegas/internal/service/sharedcm"
	"github.com/vegas-tcp/vegas/internal/sys/socket"
	"github.com/vegas-tcp/vegas/stack"
	"github.com/vegas-tcp/vegas/tun/udp"
)

// patience is how long a manager may take to read a message, or to answer one.
const patience = 5 * time.Second

var errGone = errors.New("the congestion manager has gone: see vegasd's log, and connect again")

// Manager is a connection to a Congestion Manager. It is safe for concurrent use.
type Manager struct {
	conn net.Conn
	// ctx ends with the connection.
	ctx  context.Context
	stop context.CancelCauseFunc
	// own is the stack that Listen made.
	own *stack.Stack

	mu     sync.Mutex
	flows  map[uint64]*Flow
	lastID uint64
}

// Dial uses the manager of the vegasd with this control socket, or of the
// default one if path is empty. If the program dies, its flows are closed.
func Dial(ctx context.Context, path string) (*Manager, error) {
	c, err := socket.Dial(ctx, path)
	if err != nil {
		return nil, err
	}
	in := bufio.NewReader(c)
	_ = c.SetDeadline(time.Now().Add(patience)) // a broken connection shows in the reading
	fmt.Fprintf(c, "GET %s HTTP/1.1\r\nHost: vegasd\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\n", sharedcm.Route, sharedcm.Protocol)
	response, err := http.ReadResponse(in, nil) //nolint:bodyclose // the connection goes on
	if err != nil || response.StatusCode != http.StatusSwitchingProtocols || c.SetDeadline(time.Time{}) != nil {
		return nil, errors.Join(errors.New("what answers at the control socket has no congestion manager: use a vegasd without --shards"), c.Close())
	}
	return start(c, in), nil
}

// Listen starts a manager and a responder in this process, at a UDP address such as ":7000".
func Listen(address string) (*Manager, error) {
	l, err := udp.Listen(address, udp.Options{})
	if err != nil {
		return nil, err
	}
	s, err := stack.New(l, stack.Config{})
	if err != nil {
		return nil, err
	}
	m := serve(s, l.LocalAddr().Port())
	m.own = s
	return m, nil
}

// On uses the manager of a stack on a UDP link, which its connections with the controller "cm" also use.
func On(s *stack.Stack) *Manager { return serve(s, 0) }

func serve(s *stack.Stack, port uint16) *Manager {
	near, far := net.Pipe()
	go sharedcm.Serve(s, sharedcm.Reach{Port: port}, far, far)
	return start(near, near)
}

func start(c net.Conn, in io.Reader) *Manager {
	m := &Manager{conn: c, flows: map[uint64]*Flow{}}
	m.ctx, m.stop = context.WithCancelCause(context.Background())
	go func() {
		sharedcm.Read(in, m.dispatch)
		m.stop(errGone)
	}()
	return m
}

func (m *Manager) dispatch(message *sharedcm.Message) {
	m.mu.Lock()
	f := m.flows[message.Flow]
	m.mu.Unlock()
	switch {
	case f == nil:
	case message.Op == sharedcm.Grant:
		replace(f.grants, struct{}{})
	case message.Op == sharedcm.Reply:
		replace(f.replies, *message)
	case message.Op == sharedcm.Rate:
		replace(f.rates, message.Estimate())
	}
}

// replace puts v in a channel that holds one value and has one sender.
func replace[T any](c chan T, v T) {
	select {
	case <-c:
	default:
	}
	c <- v
}

// send gives up the connection on a failure, which the calls that wait then report.
func (m *Manager) send(message sharedcm.Message) {
	line, err := json.Marshal(message)
	if err == nil {
		_ = m.conn.SetWriteDeadline(time.Now().Add(patience)) // if it is closed, the write says so
		_, err = m.conn.Write(append(line, '\n'))
	}
	if err != nil {
		m.stop(errGone)
		_ = m.conn.Close()
	}
}

// Received tells the responder that a datagram of n bytes came from a managed flow of that host.
func (m *Manager) Received(from netip.Addr, n int) {
	m.send(sharedcm.Message{Op: sharedcm.Received, Host: from, Bytes: n})
}

// Close closes all of this connection's flows.
func (m *Manager) Close() error {
	m.stop(net.ErrClosed)
	_ = m.conn.Close() // it may have failed already
	if m.own != nil {
		return m.own.Close()
	}
	return nil
}
