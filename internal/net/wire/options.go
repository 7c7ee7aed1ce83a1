package wire

// The kinds of option, as IANA numbers them.
const (
	optEnd           = 0
	optNOP           = 1
	optMSS           = 2
	optWindowScale   = 3
	optSACKPermitted = 4
	optSACK          = 5
	optTimestamps    = 8
	optExperiment    = 254
)

// The value of each option's length field, which counts the kind and the length too.
const (
	optHeaderLen      = 2
	mssSize           = 4
	windowScaleSize   = 3
	sackPermittedSize = 2
	timestampsSize    = 10
	sackBlockSize     = 8
	// experimentSize is an experimental option that ends after its identifier (RFC 6994).
	experimentSize = 4
)

// padded rounds an option's size up to whole words, as the NOPs in front of it do.
func padded(size int) int { return (size + wordLen - 1) &^ (wordLen - 1) }

// Space that options take, with their padding.
const (
	MaxOptionsLen = 40
	TimestampsLen = 12
)

// MaxSACKBlocks is the most blocks that one segment reports. RFC 2018's
// encoding has room for four.
const MaxSACKBlocks = 10

// Block is a SACK block: the sequence numbers from Start up to End.
type Block struct{ Start, End Seq }

// Options are the TCP options that the stack understands.
type Options struct {
	MSS            uint16 // zero if absent
	HasWindowScale bool
	WindowScale    uint8
	SACKPermitted  bool
	// CompactPermitted offers compact SACK, and Compact says that the blocks use it.
	CompactPermitted, Compact bool
	// ArrivalPermitted offers arrival times, and HasArrival says that Arrival holds one.
	ArrivalPermitted, HasArrival bool
	HasTimestamps                bool
	NumSACK                      uint8
	TSVal, TSEcr                 uint32
	// Arrival is when the latest data reached this segment's sender, in microseconds of its own clock.
	Arrival uint32
	SACK    [MaxSACKBlocks]Block
	Move    Move
}

// parse adds to empty options. It skips unknown and wrongly sized options, and stops at a length that
// cannot be right, keeping what came before it.
func (o *Options) parse(b []byte) {
	// Timestamps nearly always come first, padded as RFC 7323's appendix A recommends.
	const paddedTimestamps = optNOP<<24 | optNOP<<16 | optTimestamps<<8 | timestampsSize
	if len(b) >= TimestampsLen && be.Uint32(b) == paddedTimestamps {
		o.HasTimestamps = true
		o.TSVal = be.Uint32(b[4:])
		o.TSEcr = be.Uint32(b[8:])
		b = b[TimestampsLen:]
	}
	for len(b) >= optHeaderLen && b[0] != optEnd {
		kind := b[0]
		if kind == optNOP {
			b = b[1:]
			continue
		}
		size := int(b[1])
		if size < optHeaderLen || size > len(b) {
			return
		}
		body := b[optHeaderLen:size]
		b = b[size:]
		switch {
		case kind == optTimestamps && size == timestampsSize:
			o.HasTimestamps = true
			o.TSVal = be.Uint32(body)
			o.TSEcr = be.Uint32(body[4:])
		case kind == optSACK && len(body)%sackBlockSize == 0:
			o.parseSACK(body)
		case kind == optMSS && size == mssSize:
			o.MSS = be.Uint16(body)
		case kind == optWindowScale && size == windowScaleSize:
			o.HasWindowScale = true
			o.WindowScale = body[0]
		case kind == optSACKPermitted && size == sackPermittedSize:
			o.SACKPermitted = true
		case kind == optExperiment && size >= experimentSize:
			o.parseExperiment(be.Uint16(body), body[2:])
		}
	}
}

func (o *Options) parseSACK(b []byte) {
	o.NumSACK = 0
	o.Compact = false
	for ; len(b) > 0; b = b[sackBlockSize:] {
		o.SACK[o.NumSACK] = Block{Start: Seq(be.Uint32(b)), End: Seq(be.Uint32(b[4:]))}
		o.NumSACK++
	}
}

func (o *Options) parseExperiment(id uint16, b []byte) {
	switch id {
	case compactID:
		o.parseCompact(b)
	case arrivalID:
		o.parseArrival(b)
	case moveID:
		o.Move.parse(b)
	}
}

// isEmpty reports whether Size is zero.
func (o *Options) isEmpty() bool {
	offers := o.HasWindowScale || o.SACKPermitted || o.CompactPermitted || o.ArrivalPermitted
	return !o.HasTimestamps && !o.HasArrival && !offers && o.MSS == 0 && o.NumSACK == 0 && o.Move.Step == NoMove
}

// Size is the space that the options take on the wire. The caller keeps it
// within MaxOptionsLen.
func (o *Options) Size() int {
	n := 0
	if o.MSS != 0 {
		n += mssSize
	}
	if o.HasWindowScale {
		n += padded(windowScaleSize)
	}
	if o.HasTimestamps {
		n += TimestampsLen
	} else if o.SACKPermitted {
		n += padded(sackPermittedSize)
	}
	if o.CompactPermitted {
		n += experimentSize
	}
	n += o.arrivalLen()
	n += moveLens[o.Move.Step]
	switch {
	case o.NumSACK == 0:
	case o.Compact:
		n += padded(o.compactLen())
	default:
		n += padded(optHeaderLen) + sackBlockSize*int(o.NumSACK)
	}
	return n
}

// AddSACK adds a block, or reports false if there is no room for it.
func (o *Options) AddSACK(b Block) bool {
	if o.NumSACK == MaxSACKBlocks {
		return false
	}
	o.SACK[o.NumSACK] = b
	o.NumSACK++
	if o.Size() > MaxOptionsLen {
		o.NumSACK--
		o.SACK[o.NumSACK] = Block{}
		return false
	}
	return true
}

func (o *Options) append(b []byte) []byte {
	if o.MSS != 0 {
		b = append(b, optMSS, mssSize)
		b = be.AppendUint16(b, o.MSS)
	}
	switch {
	case o.SACKPermitted && o.HasTimestamps:
		b = append(b, optSACKPermitted, sackPermittedSize) // in place of the timestamps' padding
	case o.SACKPermitted:
		b = append(b, optNOP, optNOP, optSACKPermitted, sackPermittedSize)
	case o.HasTimestamps:
		b = append(b, optNOP, optNOP)
	}
	if o.HasTimestamps {
		b = append(b, optTimestamps, timestampsSize)
		b = be.AppendUint32(b, o.TSVal)
		b = be.AppendUint32(b, o.TSEcr)
	}
	if o.HasWindowScale {
		b = append(b, optNOP, optWindowScale, windowScaleSize, o.WindowScale)
	}
	if o.CompactPermitted {
		b = append(b, optExperiment, experimentSize)
		b = be.AppendUint16(b, compactID)
	}
	b = o.appendArrival(b)
	if o.Move.Step != NoMove {
		b = o.Move.append(b)
	}
	switch {
	case o.NumSACK == 0:
	case o.Compact:
		b = o.appendCompact(b)
	default:
		b = append(b, optNOP, optNOP, optSACK, optHeaderLen+sackBlockSize*o.NumSACK)
		for _, block := range o.SACK[:o.NumSACK] {
			b = be.AppendUint32(b, uint32(block.Start))
			b = be.AppendUint32(b, uint32(block.End))
		}
	}
	return b
}
