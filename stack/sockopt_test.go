package stack_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/vegas-tcp/vegas/stack"
)

// tcpConn and tcpListener hold our signatures to those of package net.
type tcpConn interface {
	net.Conn
	io.ReaderFrom
	io.WriterTo
	CloseRead() error
	CloseWrite() error
	SetLinger(int) error
	SetNoDelay(bool) error
	SetReadBuffer(int) error
	SetWriteBuffer(int) error
	SetKeepAliveConfig(net.KeepAliveConfig) error
	SetKeepAlivePeriod(time.Duration) error
}

type tcpListener interface {
	net.Listener
	SetDeadline(time.Time) error
}

var (
	_ = []tcpConn{(*net.TCPConn)(nil), (*stack.Conn)(nil)}
	_ = []tcpListener{(*net.TCPListener)(nil), (*stack.Listener)(nil)}
)

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got error %v, want %v", what, got, want)
	}
}

// wantElapsed allows for two round trips more.
func wantElapsed(t *testing.T, since time.Time, want time.Duration) {
	t.Helper()
	if got := time.Since(since); got < want || got > want+2*bubbleRTT {
		t.Errorf("got a wait of %v, want %v", got, want)
	}
}

func readError(c net.Conn) error {
	_, err := c.Read(make([]byte, 1))
	return err
}

func TestCloseReadDropsInputAndKeepsOutput(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		time.AfterFunc(time.Second, func() { must(0, b.near.CloseRead()) })
		wantError(t, "a waiting Read", readError(b.near), io.EOF)

		must(0, b.far.SetWriteDeadline(time.Now().Add(time.Minute)))
		_, err := b.far.Write(make([]byte, 2<<20))
		wantError(t, "writing more than the buffers hold", err, nil)
		time.Sleep(10 * time.Second)
		wantError(t, "a later Read", readError(b.near), io.EOF)

		must(b.near.Write([]byte("reply")))
		must(0, b.near.Close())
		if got, err := io.ReadAll(b.far); string(got) != "reply" || err != nil {
			t.Errorf("got %q and %v, want the reply and a clean end", got, err)
		}
	})
}

func TestLinger(t *testing.T) {
	cases := map[string]struct {
		sec     int
		cut     bool
		wait    time.Duration
		farSees error
	}{
		"negative delivers in the background": {sec: -1},
		"zero resets":                         {sec: 0, farSees: syscall.ECONNRESET},
		"positive waits for the ACK":          {sec: 5, wait: bubbleRTT},
		"positive gives up waiting":           {sec: 5, cut: true, wait: 5 * time.Second, farSees: os.ErrDeadlineExceeded},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, b *bubble) {
				if c.cut {
					b.cut()
				}
				must(0, b.near.SetLinger(c.sec))
				must(b.near.Write([]byte("last words")))
				start := time.Now()
				must(0, b.near.Close())
				wantElapsed(t, start, c.wait)
				must(0, b.far.SetReadDeadline(time.Now().Add(time.Minute)))
				_, err := io.ReadAll(b.far)
				wantError(t, "the far end", err, c.farSees)
			})
		})
	}
}

func TestBuffersBoundTheRate(t *testing.T) {
	setters := map[string]func(*bubble, int) error{
		"read":  func(b *bubble, size int) error { return b.far.SetReadBuffer(size) },
		"write": func(b *bubble, size int) error { return b.near.SetWriteBuffer(size) },
	}
	// The least receive buffer is two steps of the window scale.
	least := map[string]int{"read": 16 << 10, "write": 4 << 10}
	for name, set := range setters {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, b *bubble) {
				wantError(t, "a negative size", set(b, -1), syscall.EINVAL)
				go func() { _, _ = b.near.Write(make([]byte, 32<<20)) }()
				go func() { _, _ = io.Copy(io.Discard, b.far) }()
				for _, size := range []int{20_000, 200_000, 0} {
					must(0, set(b, size))
					const rounds = 20
					time.Sleep(rounds * bubbleRTT)
					before := b.far.Stats().BytesReceived
					time.Sleep(rounds * bubbleRTT)
					got := int(b.far.Stats().BytesReceived-before) / rounds
					if want := max(size, least[name]); got < want/2 || got > want*11/10 {
						t.Errorf("size %d: got %d bytes a round trip, want about %d", size, got, want)
					}
				}
			})
		})
	}
}

func TestKeepAliveFindsADeadPeer(t *testing.T) {
	const never = time.Hour
	quick := net.KeepAliveConfig{Enable: true, Idle: 10 * time.Second, Interval: 1500 * time.Millisecond, Count: 3}
	off := net.KeepAliveConfig{Idle: -1, Interval: -1, Count: -1}
	on := net.KeepAliveConfig{Enable: true, Idle: -1, Interval: -1, Count: -1}
	cases := map[string]struct {
		configs []net.KeepAliveConfig
		period  time.Duration
		want    time.Duration
	}{
		"defaults":                {configs: []net.KeepAliveConfig{{Enable: true}}, want: (15 + 9*15) * time.Second},
		"rounded up":              {configs: []net.KeepAliveConfig{quick}, want: (10 + 3*2) * time.Second},
		"off":                     {configs: []net.KeepAliveConfig{quick, off}, want: never},
		"on again, as before":     {configs: []net.KeepAliveConfig{quick, off, on}, want: (10 + 3*2) * time.Second},
		"another period":          {configs: []net.KeepAliveConfig{quick}, period: time.Minute, want: (60 + 3*2) * time.Second},
		"a period alone":          {period: time.Minute, want: time.Minute + 2*time.Minute},
		"a period while it's off": {configs: []net.KeepAliveConfig{off}, period: time.Minute, want: never},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, b *bubble) {
				for _, config := range c.configs {
					must(0, b.near.SetKeepAliveConfig(config))
				}
				if c.period != 0 {
					must(0, b.near.SetKeepAlivePeriod(c.period))
				}
				b.cut()
				start := time.Now()
				must(0, b.near.SetReadDeadline(start.Add(never)))
				err := readError(b.near)
				wantElapsed(t, start, c.want)
				if c.want != never {
					wantError(t, "Read", err, syscall.ETIMEDOUT)
				}
			})
		})
	}
}

func TestKeepAliveSparesALivePeer(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		wantError(t, "too many probes", b.near.SetKeepAliveConfig(net.KeepAliveConfig{Count: 128}), syscall.EINVAL)
		must(0, b.near.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 1}))
		must(0, b.near.SetReadDeadline(time.Now().Add(5*time.Minute)))
		wantError(t, "Read", readError(b.near), os.ErrDeadlineExceeded)
	})
}

func TestListenerDeadline(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		start := time.Now()
		time.AfterFunc(time.Second, func() { must(0, b.listener.SetDeadline(start.Add(3*time.Second))) })
		_, err := b.listener.Accept()
		wantError(t, "a waiting Accept", err, os.ErrDeadlineExceeded)
		wantElapsed(t, start, 3*time.Second)

		must(0, b.listener.SetDeadline(time.Time{}))
		must(b.client.Dial(t.Context(), "10.0.0.2:80"))
		_, err = b.listener.Accept()
		wantError(t, "Accept without a deadline", err, nil)

		must(0, b.listener.SetDeadline(start))
		must(0, b.listener.Close())
		_, err = b.listener.Accept()
		wantError(t, "Accept after Close", err, net.ErrClosed)
		wantError(t, "SetDeadline after Close", b.listener.SetDeadline(start), net.ErrClosed)
	})
}

func TestReadFromAndWriteTo(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		want := randomBytes(1<<20 + 1)
		broken := errors.New("the disk broke")
		go func() {
			n, err := b.near.ReadFrom(io.MultiReader(bytes.NewReader(want), iotest.ErrReader(broken)))
			if n != int64(len(want)) || !errors.Is(err, broken) {
				t.Errorf("ReadFrom: got %d bytes and %v, want %d and the reader's error", n, err, len(want))
			}
			must(0, b.near.CloseWrite())
		}()
		var got bytes.Buffer
		n, err := b.far.WriteTo(&got)
		if n != int64(len(want)) || err != nil || !bytes.Equal(got.Bytes(), want) {
			t.Errorf("WriteTo: got %d bytes and %v, want the %d that were sent", n, err, len(want))
		}

		must(0, b.far.Abort())
		_, err = b.near.WriteTo(io.Discard)
		wantError(t, "WriteTo after a reset", err, syscall.ECONNRESET)
	})
}

func TestDialContext(t *testing.T) {
	inBubble(t, func(t *testing.T, b *bubble) {
		for _, c := range []struct {
			network, address string
			works            bool
		}{
			{"tcp", "10.0.0.2:80", true},
			{"tcp4", "10.0.0.2:80", true},
			{"tcp", "10.0.0.2:81", false},
			{"tcp", "10.0.0.2:65616", false},
			{"tcp", "10.0.0.2", false},
			{"tcp", "[2001:db8::2]:80", false},
			{"tcp6", "10.0.0.2:80", false},
			{"udp", "10.0.0.2:80", false},
		} {
			conn, err := b.client.DialContext(t.Context(), c.network, c.address)
			_, isOpError := errors.AsType[*net.OpError](err)
			if (conn != nil) != c.works || isOpError == c.works {
				t.Errorf("%s %s: got %v and %v, want a connection: %t, and otherwise a *net.OpError", c.network, c.address, conn, err, c.works)
			}
		}
	})
}
