package session

import (
	"crypto/tls"
	"errors"

	"github.com/vegas-tcp/vegas/stack"
)

// ExportKey fills key with a secret that only this session's two ends can derive
// from label (RFC 8446 section 7.5). It is independent of the session's own keys.
func (c *Conn) ExportKey(label string, key []byte) error {
	secured, ok := c.Conn.(*tls.Conn)
	if !ok {
		return errors.New("the session has no TLS to export a key from")
	}
	state := secured.ConnectionState()
	exported, err := state.ExportKeyingMaterial(label, nil, len(key))
	copy(key, exported)
	return err
}

// StackConn returns the connection under the session, for a service that sends datagrams beside it.
func (c *Conn) StackConn() (*stack.Conn, error) {
	conn, ok := c.transport.(*stack.Conn)
	if !ok {
		return nil, errors.New("the session does not run on a stack")
	}
	return conn, nil
}
