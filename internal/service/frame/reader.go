package frame

import (
	"errors"
	"fmt"
	"io"
)

// Reader reads frames. It never reads beyond the frame that it returns.
type Reader struct {
	r         io.Reader
	header    [HeaderLen]byte
	buf, kept []byte
	// dataLeft is what NextPiece has yet to read of a data frame.
	dataLeft int
}

// NewReader reads frames from r.
func NewReader(r io.Reader) *Reader { return &Reader{r: r} }

// Next returns the next frame, whose payload lasts until the next call. An
// error frame is returned as a *PeerError.
func (r *Reader) Next() (Type, []byte, error) {
	t, n, err := r.nextHeader()
	if err != nil {
		return 0, nil, err
	}
	return r.payload(t, n)
}

// NextPiece is Next for a stream to which the ends of data frames mean nothing. It reads data into
// what room gives for the n bytes that the frame has left, and leaves the rest for the next call.
// So the caller decides how much memory a frame takes. Do not mix it with Next.
func (r *Reader) NextPiece(room func(n int) []byte) (Type, []byte, error) {
	if r.dataLeft == 0 {
		t, n, err := r.nextHeader()
		if err != nil {
			return 0, nil, err
		}
		if t != TypeData {
			return r.payload(t, n)
		}
		r.dataLeft = n
	}
	piece := room(r.dataLeft)
	piece = piece[:min(len(piece), r.dataLeft)]
	if err := r.fill(piece); err != nil {
		return 0, nil, err
	}
	r.dataLeft -= len(piece)
	return TypeData, piece, nil
}

// nextHeader returns the type and the length of the next frame that is not optional.
func (r *Reader) nextHeader() (Type, int, error) {
	for {
		if err := r.fill(r.header[:]); err != nil {
			return 0, 0, err
		}
		t, n := ParseHeader(r.header[:])
		if n > MaxPayload || t != TypeData && n > MaxMessage {
			return 0, 0, Violation(fmt.Sprintf("oversized frame of %d bytes", n))
		}
		if t&optional == 0 {
			return t, n, nil
		}
		if _, _, err := r.payload(t, n); err != nil {
			return 0, 0, err
		}
	}
}

// payload reads what follows a header.
func (r *Reader) payload(t Type, n int) (Type, []byte, error) {
	if n > len(r.buf) {
		r.buf = make([]byte, min(2*n, MaxPayload))
	}
	payload := r.buf[:n]
	if err := r.fill(payload); err != nil {
		return 0, nil, err
	}
	if t != TypeError {
		return t, payload, nil
	}
	reason := new(PeerError)
	if err := Decode(payload, reason); err != nil {
		return 0, nil, err
	}
	return 0, nil, reason
}

// Keep makes the last payload outlast the next call too.
func (r *Reader) Keep() { r.buf, r.kept = r.kept, r.buf }

// Expect reads the next frame into m, whose type it must have.
func (r *Reader) Expect(m Message) error {
	t, payload, err := r.Next()
	if err != nil {
		return err
	}
	if t != m.FrameType() {
		return Unexpected(t)
	}
	return Decode(payload, m)
}

func (r *Reader) fill(b []byte) error {
	_, err := io.ReadFull(r.r, b)
	if err != nil && !errors.Is(err, ErrLost) && !errors.Is(err, ErrProtocol) {
		return Lost(err)
	}
	return err
}
