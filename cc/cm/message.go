package cm

import "encoding/binary"

// A probe is as long as its response, so a responder amplifies nothing. docs/cm.md gives the layout.
const (
	messageSize  = 28
	version      = 1
	kindProbe    = 1
	kindResponse = 2
)

type message struct {
	// kind is zero if the message is not one of ours.
	kind byte
	// A response repeats its probe's number and nonce.
	number uint32
	nonce  uint64
	// epoch changes when the count starts again. It is zero while nobody counts.
	epoch uint32
	// count is the bytes that have arrived in this epoch. The thesis counts
	// from the previous probe; a running total also survives a lost response.
	count uint64
}

var be = binary.BigEndian

func parse(b []byte) message {
	if len(b) < messageSize || b[0]>>4 != version {
		return message{}
	}
	return message{b[0] & 0xf, be.Uint32(b[4:]), be.Uint64(b[8:]), be.Uint32(b[16:]), be.Uint64(b[20:])}
}

func (m message) bytes() []byte {
	b := append(make([]byte, 0, messageSize), version<<4|m.kind, 0, 0, 0)
	b = be.AppendUint64(be.AppendUint32(b, m.number), m.nonce)
	return be.AppendUint64(be.AppendUint32(b, m.epoch), m.count)
}
