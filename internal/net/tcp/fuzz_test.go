package tcp

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/internal/net/wire"
	"github.com/vegas-tcp/vegas/stack/clock"
)

func FuzzSettings(f *testing.F) {
	f.Add("bsd,tick=100ms,window=50KiB,sack=on", "vegas,alpha=2,beta=4,slowstart=off")
	f.Add("modern,,=", "reno,")
	f.Fuzz(func(t *testing.T, profile, controller string) {
		spec, err := cc.Parse(controller)
		if err != nil {
			return
		}
		again, err := cc.Parse(spec.String())
		if err != nil || again.String() != spec.String() {
			t.Fatalf("%q, printed and parsed again: got %v, %v; want %v", controller, again, err, spec)
		}
		if p, err := ParseProfile(profile); err == nil {
			drive(t, p, spec, randomProgram(1, 600))
		}
	})
}

// FuzzSegments sends a live connection any sequence of segments, calls and pauses.
func FuzzSegments(f *testing.F) {
	for seed := range uint64(300) {
		f.Add(uint8(seed), uint8(seed/7), randomProgram(seed, 1500))
	}
	profiles := []string{
		"modern", "modern,pacing=off,iw=40", "modern,sack=off", "modern,recovery=sack,timestamps=off", "bsd,iw=10",
		"modern,window=4000,wscale=off", "modern,recovery=vegas", "modern,recovery=tahoe,pacing=off",
	}
	f.Fuzz(func(t *testing.T, profile, controller uint8, program []byte) {
		p, err := ParseProfile(profiles[int(profile)%len(profiles)])
		if err != nil {
			t.Fatal(err)
		}
		spec, err := cc.Parse(cc.Names()[int(controller)%len(cc.Names())])
		if err != nil {
			t.Fatal(err)
		}
		drive(t, p, spec, program)
	})
}

func randomProgram(seed uint64, n int) []byte {
	r := rand.New(rand.NewPCG(seed, 1))
	program := make([]byte, n)
	for i := range program {
		program[i] = byte(r.Uint32())
	}
	return program
}

// driver reads a program as choices near the connection's own numbers, where the edge cases are.
type driver struct {
	t       *testing.T
	c       Conn
	now     clock.Instant
	program []byte
	read    offset
	// input stands in for Conn.Input, and afterStep is called after each step.
	input     func(*Conn, clock.Instant, *Incoming)
	afterStep func()
}

// patternPeriod is a prime, so that a byte in the wrong place shows whatever the segment size.
const patternPeriod = 251

// counting is the stream that both ends send.
var counting = func() []byte {
	b := make([]byte, 70_000)
	for i := range b {
		b[i] = byte(i % patternPeriod)
	}
	return b
}()

func bytesAt(at offset, n int) []byte {
	start := (at%patternPeriod + patternPeriod) % patternPeriod
	return counting[start:][:n]
}

func (d *driver) Send(out *Outgoing) {
	at := unwrap(out.Seq, d.c.iss, d.c.sndUna)
	for _, piece := range out.Data {
		if string(piece) != string(bytesAt(at, len(piece))) {
			d.t.Fatalf("sent at %d: got %.16x…, want %.16x…", at, piece, bytesAt(at, len(piece)))
		}
		at += offset(len(piece))
	}
	if out.Size() > wire.MaxOptionsLen {
		d.t.Fatalf("got %d bytes of options, want at most %d", out.Size(), wire.MaxOptionsLen)
	}
	if out.Len > maxBurst+minMSS {
		d.t.Fatalf("got a burst of %d bytes, want at most %d", out.Len, maxBurst+minMSS)
	}
	if out.Len > 0 && out.SegmentSize > d.c.path.ceiling {
		d.t.Fatalf("got segments of %d bytes, want at most %d", out.SegmentSize, d.c.path.ceiling)
	}
}

// next takes one byte of the program.
func (d *driver) next() int {
	if len(d.program) == 0 {
		return 0
	}
	b := d.program[0]
	d.program = d.program[1:]
	return int(b)
}

// near picks one of the anchors, and mostly stays on it or a few segments away.
func (d *driver) near(anchors ...offset) offset {
	mss := offset(d.c.path.mss)
	choice := d.next()
	steps := [...]offset{0, 0, 0, 0, 0, 0, 1, -1, mss, mss, 2 * mss, 3 * mss, -mss, 5 * mss, 333, 1 << 30}
	return anchors[choice/16%len(anchors)] + steps[choice%16]
}

// segment makes up a segment. The low bit of its style says whether it has data, and the
// top two how many SACK blocks. A few styles have unusual flags or a small window.
func (d *driver) segment() *Incoming {
	c := &d.c
	seg := &Incoming{Arrived: d.now}
	style := d.next()
	start := d.near(c.rcv.next, c.rcv.next, c.rcv.next, c.rcv.edge)
	seg.Seq = c.irs + wire.Seq(start)
	seg.Flags = wire.ACK
	seg.Ack = c.iss + wire.Seq(d.near(c.sndUna, c.sndUna, c.sndUna, c.sndUna, c.sndNxt, c.sndMax))
	seg.Window = math.MaxUint16
	smallWindows := [...]uint16{0, 1, 64, 3000}
	choice := max(d.next()%32-24, 0) // mostly a closed window
	if style%32 < 8 && choice < len(smallWindows) {
		seg.Window = smallWindows[choice]
	}
	switch style {
	case 0:
		seg.Flags = wire.Flags(d.next())
	case 1, 2:
		seg.Flags |= wire.FIN
	case 3, 4, 5:
		seg.Flags = wire.ACK | wire.ECE
		seg.ECN = wire.CE
	}
	if style&1 != 0 {
		seg.Payload = bytesAt(start, [...]int{1, 100, 1000, 1448, 60_000}[d.next()%5])
	}
	for ; int(seg.NumSACK) < style>>6; seg.NumSACK++ {
		left := d.near(c.sndUna, c.sndUna+offset(4*c.path.mss), c.sndNxt-offset(3*c.path.mss))
		seg.SACK[seg.NumSACK] = wire.Block{Start: c.iss + wire.Seq(left), End: c.iss + wire.Seq(d.near(left, left, c.sndNxt))}
	}
	seg.HasTimestamps = true
	seg.TSVal = c.stamps.recent + uint32(style%16) - 1
	seg.TSEcr = c.stamps.at(d.now) - uint32(d.next())
	d.addArrival(seg)
	if style%16 == 6 {
		step := wire.MoveStep(d.next() % int(wire.MoveConfirm+1))
		seg.Move = wire.Move{Step: step, Nonce: uint64(d.next() % 2), Moves: c.move.moves + uint32(d.next()%2), NewPaths: uint32(d.next() % 2)}
	}
	return seg
}

// addArrival mostly reports a time in the last few milliseconds, and sometimes none or a wild one.
func (d *driver) addArrival(seg *Incoming) {
	choice := uint32(d.next())
	seg.HasArrival = choice%8 != 0
	seg.Arrival = d.c.microseconds(d.now) - 100*choice
	if choice%8 == 1 {
		seg.Arrival += choice << 24
	}
}

// step does one thing. The ranges of op set how often each is chosen.
func (d *driver) step() {
	c := &d.c
	op := d.next()
	switch {
	case op < 150:
		d.input(c, d.now, d.segment())
	case op < 180:
		_, _ = c.Write(d.now, bytesAt(c.sndEnd, [...]int{1, 700, 9000, 60_000}[op%4]))
	case op < 195:
		buf := make([]byte, [...]int{1, 3000, 60_000}[op%3])
		n, _ := c.Read(d.now, buf)
		if string(buf[:n]) != string(bytesAt(d.read, n)) {
			d.t.Fatalf("read at %d: got %.16x…, want %.16x…", d.read, buf[:n], bytesAt(d.read, n))
		}
		d.read += offset(n)
	case op < 225:
		d.now = d.now.Add(time.Duration(d.next()) * 100 * time.Microsecond)
		c.Tick(d.now)
	case op == 225:
		c.Moved(d.now, d.next()%2 == 0, time.Duration(d.next())*time.Millisecond)
	case op == 226:
		c.NetworkChanged(d.now)
	case op < 250:
		c.Flush(d.now)
		d.now = max(d.now, min(c.Deadline(), d.now.Add(time.Minute)))
		c.Tick(d.now)
	case op < 253:
		c.OnICMP(d.now, wire.TooBig, d.next()*8, c.iss+wire.Seq(d.near(c.sndUna)))
	case op == 253:
		spec, _ := cc.Parse(cc.Names()[d.next()%len(cc.Names())])
		c.SetController(spec)
	case op == 254:
		c.CloseWrite()
	case d.next() < 64:
		c.Close(d.now)
	}
}

func newDriver(t *testing.T, program []byte) *driver {
	return &driver{t: t, now: 1e9, program: program, read: 1, input: (*Conn).Input, afterStep: func() {}}
}

func drive(t *testing.T, profile Profile, spec *cc.Spec, program []byte) {
	newDriver(t, program).run(profile, spec)
}

func (d *driver) run(profile Profile, spec *cc.Spec) {
	t := d.t
	env := &Env{Profile: profile, Memory: Budget{Limit: 512 << 10}, ClockStep: 1, Tick: max(profile.Tick, 1)}
	c := &d.c
	syn := wire.TCP{Seq: 1<<32 - 5000, Flags: wire.SYN | wire.ECE | wire.CWR}
	syn.Options = wire.Options{MSS: 1460, SACKPermitted: true, HasWindowScale: true, WindowScale: 2, HasTimestamps: true}
	syn.ArrivalPermitted = d.next()%4 != 0
	path := Path{MTU: 1500, SafeMTU: 1280, MinMTU: 576, IPHeader: wire.IPv4Len}
	role := MoveRole(d.next() % int(MoveServer+1))
	syn.Move.Step = map[MoveRole]wire.MoveStep{MoveClient: wire.MoveGrant, MoveServer: wire.MoveOffer}[role]
	c.Accept(d.now, env, Params{Sink: d, Controller: spec, ISS: 1<<32 - 9000, Path: path, MoveRole: role}, &syn)
	c.Flush(d.now)
	completesHandshake := d.next() > 8
	if completesHandshake {
		d.now = d.now.Add(20 * time.Millisecond)
		c.Input(d.now, &Incoming{TCP: wire.TCP{Seq: syn.Seq + 1, Ack: c.iss + 1, Flags: wire.ACK, Window: 65535}, Arrived: d.now})
	}
	for len(d.program) > 0 && c.state != Closed {
		d.step()
		d.afterStep()
		if len(d.program)%4 != 0 { // otherwise the next segment is in the same batch
			c.Flush(d.now)
			d.checkLiveness()
		}
		if err := c.checkInvariants(); err != nil {
			t.Fatalf("%v\n%+v", err, c.Stats())
		}
	}
	c.Abort(d.now)
	if env.Memory.used != 0 {
		t.Fatalf("after Abort: got %d bytes in use, want 0", env.Memory.used)
	}
}

func (*driver) NewController(spec *cc.Spec, c cc.Config) cc.Controller { return spec.New(c) }
