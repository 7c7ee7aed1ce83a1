package plot

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// The blocks of pcapng that matter here, and their limits.
const (
	ngMagic       = "\n\r\r\n"
	ngInterface   = 1
	ngPacket      = 6
	ngResolution  = 9 // the option if_tsresol
	maxInterfaces = 1024
)

var errDamaged = errors.New("a block is damaged")

// ngReader reads pcapng, which Wireshark saves by default. gopacket's reader
// trusts the lengths in a file, and panics on some damaged ones.
type ngReader struct {
	in         io.Reader
	order      binary.ByteOrder
	interfaces []ngDevice
	block      []byte
}

type ngDevice struct {
	linkType uint16
	// unit is the seconds in one step of a timestamp.
	unit float64
}

func (r *ngReader) next() (packet, error) {
	for {
		kind, body, err := r.readBlock()
		switch {
		case err != nil:
			return packet{}, err
		case kind == ngInterface && len(body) >= 8 && len(r.interfaces) < maxInterfaces:
			r.interfaces = append(r.interfaces, ngDevice{r.order.Uint16(body), r.unit(body[8:])})
		case kind == ngPacket && len(body) >= 20:
			id, size := r.order.Uint32(body), r.order.Uint32(body[12:])
			if id >= uint32(len(r.interfaces)) || size > uint32(len(body)-20) {
				return packet{}, errDamaged
			}
			stamp, device := uint64(r.order.Uint32(body[4:]))<<32|uint64(r.order.Uint32(body[8:])), r.interfaces[id]
			return packet{body[20:][:size], device.linkType, float64(stamp) * device.unit}, nil
		}
	}
}

func (r *ngReader) readBlock() (kind uint32, body []byte, err error) {
	var head [12]byte
	if _, err := io.ReadFull(r.in, head[:]); err != nil {
		return 0, nil, err
	}
	if string(head[:4]) == ngMagic {
		if r.order, r.interfaces = binary.BigEndian, nil; head[8] == 0x4d {
			r.order = binary.LittleEndian
		}
	}
	size := r.order.Uint32(head[4:])
	if size < uint32(len(head)) || size > maxPacket {
		return 0, nil, errDamaged
	}
	r.block = append(append(r.block[:0], head[8:]...), make([]byte, int(size)-len(head))...)
	if _, err := io.ReadFull(r.in, r.block[4:]); err != nil {
		return 0, nil, errDamaged
	}
	return r.order.Uint32(head[:]), r.block[:len(r.block)-4], nil
}

func (r *ngReader) unit(options []byte) float64 {
	for len(options) > 4 {
		if exponent := float64(options[4] & 0x7f); r.order.Uint16(options) == ngResolution {
			if options[4]&0x80 != 0 {
				return math.Pow(2, -exponent)
			}
			return math.Pow(10, -exponent)
		}
		options = options[min(4+(int(r.order.Uint16(options[2:]))+3)&^3, len(options)):]
	}
	return 1e-6
}
