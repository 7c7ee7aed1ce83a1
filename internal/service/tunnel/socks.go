package tunnel

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"
)

// The numbers of RFC 1928.
const (
	socksVersion   = 5
	socksConnect   = 1
	socksAssociate = 3

	methodNone, methodUnacceptable = 0, 0xff
	addrIPv4, addrName, addrIPv6   = 1, 3, 4

	replySucceeded, replyFailure, replyNotAllowed  = 0, 1, 2
	replyNoNetwork, replyUnreachable, replyRefused = 3, 4, 5
	replyBadCommand, replyBadAddressType           = 7, 8
)

// socksTimeout bounds a client's greeting and request.
const socksTimeout = 10 * time.Second

var socksReplies = map[code]byte{codeRefused: replyRefused, codeDenied: replyNotAllowed, codeUnreachable: replyUnreachable}

// SOCKS serves SOCKS5 at a local address. It returns the address that it bound.
func (n *Near) SOCKS(address string) (net.Addr, error) {
	return n.listen(address, func(app *socket) {
		stop := context.AfterFunc(n.carrying, func() { _ = app.Abort() })
		defer stop()
		_ = app.conn.SetDeadline(time.Now().Add(socksTimeout)) // if it is closed, the read says so
		request, err := readSOCKS(app)
		if err != nil {
			if !errors.Is(err, io.EOF) {
				n.warn("bad SOCKS request", err)
			}
			_ = app.Close()
			return
		}
		_ = app.conn.SetDeadline(time.Time{})
		if request.isAssociate {
			n.associate(app, request.Target)
			return
		}
		c, refused := n.open(request.Target)
		if refused != nil {
			replySOCKS(app, refused.socksReply())
			_ = app.Close()
			return
		}
		replySOCKSAt(app, replySucceeded, c.bound)
		n.history.carry(n.carrying, app, c.Conn, n.counters)
	})
}

func (r *refusal) socksReply() byte {
	if r.NoNetwork {
		return replyNoNetwork
	}
	return cmp.Or(socksReplies[r.Code], replyFailure)
}

// replySOCKS names no bound address.
func replySOCKS(w io.Writer, reply byte) { replySOCKSAt(w, reply, netip.AddrPort{}) }

// replySOCKSAt gives 0.0.0.0:0 for an address that is not valid. A failed write
// shows in whatever is done with the connection next.
func replySOCKSAt(w io.Writer, reply byte, bound netip.AddrPort) {
	addr := cmp.Or(bound.Addr().Unmap(), netip.IPv4Unspecified())
	kind := byte(addrIPv6)
	if addr.Is4() {
		kind = addrIPv4
	}
	message := append([]byte{socksVersion, reply, 0, kind}, addr.AsSlice()...)
	_, _ = w.Write(binary.BigEndian.AppendUint16(message, bound.Port()))
}

// socksRequest is a CONNECT to its Target, or a UDP ASSOCIATE, whose Target is the client's own address.
type socksRequest struct {
	Target
	isAssociate bool
}

// fields reads exact lengths, and gives zeros from the first error on.
type fields struct {
	r   io.Reader
	err error
}

func (f *fields) bytes(n int) []byte {
	b := make([]byte, n)
	if f.err == nil {
		_, f.err = io.ReadFull(f.r, b)
	}
	return b
}

func (f *fields) counted() []byte { return f.bytes(int(f.bytes(1)[0])) }

// readSOCKS takes a client through its greeting and request, and answers one
// that it cannot serve. It reads nothing beyond the request.
func readSOCKS(c io.ReadWriter) (socksRequest, error) {
	in := fields{r: c}
	if version := in.bytes(1)[0]; in.err == nil && version != socksVersion {
		return socksRequest{}, errors.New("the client does not speak SOCKS5: set its proxy to socks5h://")
	}
	methods := in.counted()
	if in.err != nil {
		return socksRequest{}, in.err
	}
	if !slices.Contains(methods, methodNone) {
		_, _ = c.Write([]byte{socksVersion, methodUnacceptable})
		return socksRequest{}, errors.New("the client insists on logging in: give it no user name")
	}
	_, in.err = c.Write([]byte{socksVersion, methodNone})

	var t Target
	header := in.bytes(4)
	switch kind := header[3]; {
	case in.err != nil:
	case kind == addrIPv4:
		t.Host = netip.AddrFrom4([4]byte(in.bytes(4))).String()
	case kind == addrIPv6:
		t.Host = netip.AddrFrom16([16]byte(in.bytes(16))).String()
	case kind == addrName:
		t.Host = string(in.counted())
	default:
		replySOCKS(c, replyBadAddressType)
		return socksRequest{}, fmt.Errorf("unknown address type %d", kind)
	}
	t.Port = binary.BigEndian.Uint16(in.bytes(2))
	switch {
	case in.err != nil:
		return socksRequest{}, in.err
	case header[0] == socksVersion && header[1] == socksAssociate:
		return socksRequest{Target: t, isAssociate: true}, nil
	case header[0] != socksVersion || header[1] != socksConnect:
		replySOCKS(c, replyBadCommand)
		return socksRequest{}, errors.New("only CONNECT and UDP ASSOCIATE are carried, not BIND")
	case !t.valid():
		replySOCKS(c, replyFailure)
		return socksRequest{}, fmt.Errorf("%q is not a host and port", t)
	}
	return socksRequest{Target: t}, nil
}
