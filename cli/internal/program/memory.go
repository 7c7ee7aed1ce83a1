package program

import (
	"fmt"
	"math"

	"github.com/vegas-tcp/vegas/internal/text/units"
)

// leastBufferMemory refuses a size whose unit was forgotten.
const leastBufferMemory = 1 << 20

// bufferMemory is the value of --buffer-memory, in bytes.
type bufferMemory int

func (m *bufferMemory) Type() string { return "size" }

func (m *bufferMemory) String() string {
	if *m == 0 {
		return ""
	}
	return units.FormatBytes(int64(*m))
}

func (m *bufferMemory) Set(text string) error {
	bytes, err := units.ParseBytes(text)
	if err != nil {
		return err
	}
	if bytes < leastBufferMemory {
		return fmt.Errorf("%d bytes are too few: give at least 1MiB, with its unit", bytes)
	}
	*m = bufferMemory(min(bytes, math.MaxInt))
	return nil
}
