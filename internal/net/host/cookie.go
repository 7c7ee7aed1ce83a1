package host

import (
	"time"

	"github.com/vegas-tcp/vegas/internal/net/tcp"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

// A SYN cookie (RFC 4987 section 3.6) keeps a handshake's state in the SYN-ACK.
// The sequence number is a 29-bit keyed hash and an index into cookieMSS. The
// low bits of the timestamp hold the other options, so a peer without
// timestamps goes without those.
const (
	// cookiePeriod is how often the hash changes. The previous one is still accepted,
	// so a client has at least this long to answer.
	cookiePeriod = time.Minute
	// mssIndexBits is how many low bits of the sequence number hold the index.
	mssIndexBits = 3
	mssIndexMask = 1<<mssIndexBits - 1
	// defaultMSSIndex selects 536 bytes, the MSS of a SYN that names none (RFC 9293 section 3.7.1).
	defaultMSSIndex = 1
)

// The options in the low bits of the timestamp.
const (
	scaleMask = 0xf
	// noScale stands for a SYN without window scaling. A real scale is at most 14.
	noScale     = scaleMask
	sackBit     = 1 << 4
	ecnBit      = 1 << 5
	optionsMask = scaleMask | sackBit | ecnBit
)

// cookieMSS lists the sizes that a cookie can remember. Most are what common links
// and tunnels allow, so rounding a peer's MSS down to one of them costs little.
var cookieMSS = [mssIndexMask + 1]uint16{64, 536, 1220, 1380, 1412, 1432, 1460, 8960}

// cookie returns the initial sequence number that is valid for this SYN at a time.
func (h *Host) cookie(at clock.Instant, f Flow, peerISS wire.Seq, mssIndex wire.Seq) wire.Seq {
	const seqBits = 32
	period := uint64(time.Duration(at) / cookiePeriod)
	covered := period<<(seqBits+mssIndexBits) | uint64(mssIndex)<<seqBits | uint64(peerISS)
	hash := wire.Seq(h.hash(forCookie, f, covered))
	return hash&^mssIndexMask | mssIndex
}

// cookieMSSIndex returns the index of the largest size in cookieMSS that is within mss.
func cookieMSSIndex(mss uint16) wire.Seq {
	if mss == 0 {
		return defaultMSSIndex
	}
	index := wire.Seq(mssIndexMask)
	for index > 0 && cookieMSS[index] > mss {
		index--
	}
	return index
}

// cookieSYN rebuilds a SYN from what a cookie remembers of it.
func cookieSYN(iss, mssIndex wire.Seq, stamps *wire.Options, options uint32) wire.TCP {
	syn := wire.TCP{Seq: iss, Flags: wire.SYN}
	syn.MSS = cookieMSS[mssIndex]
	if stamps.HasTimestamps {
		syn.HasTimestamps = true
		syn.TSVal = stamps.TSVal
		syn.HasWindowScale = options&scaleMask != noScale
		syn.WindowScale = uint8(options & scaleMask)
		syn.SACKPermitted = options&sackBit != 0
		if options&ecnBit != 0 {
			syn.Flags |= wire.ECE | wire.CWR
		}
	}
	return syn
}

func packOptions(syn *wire.TCP) uint32 {
	options := uint32(noScale)
	if syn.HasWindowScale {
		options = uint32(min(syn.WindowScale, noScale-1))
	}
	if syn.SACKPermitted {
		options |= sackBit
	}
	if syn.Flags.ACE() != 0 { // either kind: the ACK's flags will tell which
		options |= ecnBit
	}
	return options
}

// sendCookie answers a SYN without keeping any state for it.
func (h *Host) sendCookie(now clock.Instant, f Flow, seg *tcp.Incoming) {
	h.stats.CookiesSent++
	h.cookieUntil = now.Add(2 * cookiePeriod)
	index := cookieMSSIndex(seg.MSS)
	options := packOptions(&seg.TCP)
	stamps := seg.Options
	stamps.HasTimestamps = stamps.HasTimestamps && h.env.Profile.Timestamps
	syn := cookieSYN(seg.Seq, index, &stamps, options)
	syn.Move = seg.Move
	if syn.Flags.Has(wire.ECE) {
		syn.Flags = wire.SYN | seg.Flags.ACE().Flags()
	}

	if h.cookieSender == nil {
		h.cookieSender = &Endpoint{host: h}
	}
	e := h.cookieSender
	e.flow = f
	e.pair = f.pair()
	p := h.params(now, f)
	p.Sink = (*sink)(e)
	p.SynECN = seg.ECN
	p.ISS = h.cookie(now, f, seg.Seq, index)
	h.grantToken(&p, f, seg.Seq)
	// Move our timestamp back until its low bits equal options. The peer's ACK will echo it.
	p.TimestampOffset -= (tcp.Timestamp(now) + p.TimestampOffset - options) & optionsMask
	e.conn.Accept(now, &h.env, p, &syn)
	e.conn.Flush(now)
}

// acceptCookie makes a connection if seg acknowledges a valid cookie, and reports whether it does.
func (l *Listener) acceptCookie(now clock.Instant, f Flow, seg *tcp.Incoming) bool {
	h := l.host
	iss := seg.Ack - 1
	peerISS := seg.Seq - 1
	index := iss & mssIndexMask
	valid := iss == h.cookie(now, f, peerISS, index) || iss == h.cookie(now.Add(-cookiePeriod), f, peerISS, index)
	if !valid {
		return false
	}
	if !l.hasRoom() {
		h.stats.ListenDrops++
		return true
	}
	h.stats.CookiesAccepted++
	syn := cookieSYN(peerISS, index, &seg.Options, seg.TSEcr)
	if syn.Flags.Has(wire.ECE) && tcp.ConfirmsAccurateECN(seg.Flags) {
		syn.Flags |= wire.AE
	}
	// The cookie does not remember an offer to move. A client that made none has no token to claim with.
	syn.Move.Step = wire.MoveOffer
	e := h.newEndpoint(f, l)
	p := h.params(now, f)
	p.Sink = (*sink)(e)
	p.ISS = iss
	h.grantToken(&p, f, peerISS)
	e.conn.Resume(now, &h.env, p, &syn)
	e.allowClaims()
	e.classify()
	e.input(now, seg)
	return true
}
