//go:build linux

package main

import (
	"crypto/tls"
	"io"
	"net"

	"github.com/quic-go/quic-go"
)

// quicForward forwards a TCP port over quic-go as the QUIC proxies do: one connection, a stream
// for each of the application's, and a plain copy each way. It is not any of those programs.
// They replace quic-go's controller, so this says nothing of their speed on a lossy path.
var (
	quicForward          = peerTunnel("quic-forward", forwarded, serveQUICFar, serveQUICNear)
	quicForwardOneThread = peerTunnel("quic-forward-1", forwarded, onOneThread(serveQUICFar), onOneThread(serveQUICNear))
)

func serveQUICFar() error {
	l, err := listenQUIC(farEnd.String())
	if err != nil {
		return err
	}
	go func() {
		c, err := l.Accept(background)
		if err != nil {
			return // a failure shows at the near end
		}
		for {
			stream, err := c.AcceptStream(background)
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", destination.String())
			if err != nil {
				return
			}
			go join(server, stream)
		}
	}()
	return nil
}

func serveQUICNear() error {
	collectLessOften()
	c, err := quic.DialAddr(background, farEnd.String(), &tls.Config{InsecureSkipVerify: true, NextProtos: []string{alpn}}, quicConfig)
	if err != nil {
		return err
	}
	l, err := listenKernel(forwarded)
	if err != nil {
		return err
	}
	go func() {
		for {
			app, err := l.Accept()
			if err != nil {
				return // a failure shows in the application
			}
			stream, err := c.OpenStream()
			if err != nil {
				return
			}
			go join(app, stream)
		}
	}()
	return nil
}

// join copies each way until one of them ends.
func join(local net.Conn, stream *quic.Stream) {
	defer local.Close()
	defer stream.Close()
	ended := make(chan struct{}, 2)
	pass := func(to io.Writer, from io.Reader) {
		// The wrappers hide the methods with which io.CopyBuffer would use a smaller buffer.
		_, _ = io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, bufferSize))
		ended <- struct{}{}
	}
	go pass(stream, local)
	go pass(local, stream)
	<-ended
}
