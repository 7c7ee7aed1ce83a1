//go:build linux

package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"math/big"
	"time"

	"github.com/quic-go/quic-go"
)

const alpn = "peers"

// quicConfig has windows as large as ours, and starts with the largest packets that quic-go sends.
var quicConfig = &quic.Config{
	InitialPacketSize: 1452,

	InitialStreamReceiveWindow: 8 << 20, MaxStreamReceiveWindow: 32 << 20,
	InitialConnectionReceiveWindow: 8 << 20, MaxConnectionReceiveWindow: 32 << 20,
}

func newCertificate() (tls.Certificate, error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	return tls.Certificate{Certificate: [][]byte{certificate}, PrivateKey: private}, err
}

// listenQUIC leaves the socket to quic-go, which turns on GSO and forces buffers of 7 MiB.
func listenQUIC(address string) (*quic.Listener, error) {
	collectLessOften()
	certificate, err := newCertificate()
	if err != nil {
		return nil, err
	}
	config := &tls.Config{Certificates: []tls.Certificate{certificate}, NextProtos: []string{alpn}}
	return quic.ListenAddr(address, config, quicConfig)
}

func serveQUIC() error {
	l, err := listenQUIC(udpAddress)
	if err != nil {
		return err
	}
	go func() {
		// A failure shows at the client.
		if c, err := l.Accept(background); err == nil {
			if stream, err := c.AcceptStream(background); err == nil {
				repeat(stream.Read)
				_ = stream.Close()
			}
		}
	}()
	return nil
}

func quicLoad() (figures, error) {
	collectLessOften()
	c, err := quic.DialAddr(background, udpAddress, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{alpn}}, quicConfig)
	if err != nil {
		return nil, err
	}
	stream, err := c.OpenStream()
	bytes, began := 0, time.Now()
	for buf := make([]byte, bufferSize); err == nil && time.Since(began) < *length; bytes += len(buf) {
		_, err = stream.Write(buf)
	}
	if err == nil {
		_ = stream.Close()
		_, err = io.Copy(io.Discard, stream) // until the server has it all
	}
	return figures{"Gbit/s": gigabits(bytes, time.Since(began)), moved: float64(bytes)}, err
}
