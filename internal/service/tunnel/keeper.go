package tunnel

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/vegas-tcp/vegas/internal/service/dial"
	"github.com/vegas-tcp/vegas/internal/service/endpoint"
	"github.com/vegas-tcp/vegas/internal/service/session"
)

const (
	// Searches follow each other after shortPause, and after longPause once the outage
	// has lasted longOutage. A change of the network, or word from the far end, ends a pause.
	shortPause = time.Second
	longPause  = 5 * time.Second
	longOutage = time.Minute
	// freshSearch is the age below which news does not replace a search.
	freshSearch = time.Second
)

// Bypass keeps a near end's own traffic out of its routes. It is a *route.Steering.
type Bypass interface {
	// Exempt lets UDP reach a peer, and ExemptOnly ends that for all others.
	Exempt(peer netip.AddrPort) error
	ExemptOnly(peer netip.AddrPort)
	// Bypass is a net.Dialer's Control.
	Bypass(network, address string, socket syscall.RawConn) error
}

// keeper finds the far end, and finds it again whenever it is lost.
type keeper struct {
	// name is the far end's HOST:PORT, as the user gave it.
	name   string
	uplink *Uplink
	pool   *pool
	health *health
	pulse  *pulse
	log    *slog.Logger
	// bypass is nil without routes.
	bypass Bypass
	// changed is raised when this machine's network changes.
	changed signal
}

func (k *keeper) run(ctx context.Context) {
	for ctx.Err() == nil {
		lasting, err := k.searchUntilNews(ctx)
		switch {
		case ctx.Err() != nil, errors.Is(err, errNews):
		case err == nil:
			k.watch(ctx, lasting)
		default:
			k.health.setDown(err)
			k.pause(ctx)
		}
	}
}

// watch returns when the tunnel is down, or may be.
func (k *keeper) watch(ctx, lasting context.Context) {
	// A fault that only the pool's dials meet must not have the two ends spin.
	var doubted signal
	settled := time.After(shortPause)
	for {
		select {
		case <-ctx.Done():
			return
		case <-lasting.Done():
			return
		case <-settled:
			doubted = k.health.doubted
		case <-doubted:
			return
		case <-k.changed:
			k.checkRoute()
		}
	}
}

// checkRoute takes a tunnel down whose route has gone.
func (k *keeper) checkRoute() {
	if k.health.get().State != Up {
		return
	}
	if err := checkNetwork(k.uplink.Peer()); err != nil {
		k.health.setDown(err)
	}
}

func (k *keeper) pause(ctx context.Context) {
	pause := shortPause
	if time.Since(k.health.get().Since) > longOutage {
		pause = longPause
	}
	select {
	case <-ctx.Done():
	case <-time.After(pause):
	case <-k.changed:
	case <-k.pulse.back:
	case <-k.health.wanted:
	}
}

var errNews = errors.New("the network has changed")

// searchUntilNews ends a search with errNews if a new one would do better than one
// that is waiting for its timeouts.
func (k *keeper) searchUntilNews(ctx context.Context) (lasting context.Context, err error) {
	for _, s := range []signal{k.changed, k.pulse.back, k.health.doubted} {
		s.clear()
	}
	searching, stop := context.WithCancelCause(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		lasting, err = k.search(searching)
	}()
	var changed, back signal
	stale := time.After(freshSearch + k.health.lastHandshake())
	for {
		select {
		case <-done:
			stop(nil)
			return lasting, err
		case <-stale:
			changed, back = k.changed, k.pulse.back
		case <-back:
			stop(errNews)
		case <-changed:
			k.checkRoute()
			// Without this test, a machine whose network always changes would never finish a slow handshake.
			if k.pulse.quiet() >= freshSearch {
				stop(errNews)
			}
		}
	}
}

// found is an address at which the far end has made a session.
type found struct {
	peer netip.AddrPort
	// session is nil if it was made on a trial link.
	session   *session.Conn
	handshake time.Duration
}

func (f found) discard() {
	if f.session != nil {
		f.session.Abort()
	}
}

// search races the far end's addresses, and brings the tunnel up at the winner.
func (k *keeper) search(ctx context.Context) (lasting context.Context, err error) {
	if k.bypass != nil {
		defer func() { k.bypass.ExemptOnly(k.uplink.Peer()) }()
	}
	racer := dial.Racer[found]{Attempt: k.attempt, Discard: found.discard, Lookup: k.resolver().LookupNetIP}
	winner, err := racer.Race(ctx, k.candidates()...)
	if err == nil && winner.session == nil {
		winner, err = k.move(ctx, winner)
	}
	if err != nil {
		return nil, err
	}
	k.pool.resume(winner.session)
	k.pulse.wakeConnections()
	return k.health.setUp(winner.peer, winner.handshake), nil
}

// candidates puts the present address first, so it also serves while the name cannot be looked up.
func (k *keeper) candidates() []string {
	present := k.uplink.Peer()
	switch {
	case !present.IsValid():
		return []string{k.name}
	case k.health.get().State == Up:
		// This settles a doubt. A slow lookup would make the verdict late, and perhaps wrong by then.
		return []string{present.String()}
	}
	return []string{present.String(), k.name}
}

// resolver asks around the tunnel, which is down whenever the question arises.
func (k *keeper) resolver() *net.Resolver {
	if k.bypass == nil {
		return net.DefaultResolver
	}
	direct := net.Dialer{Control: k.bypass.Bypass}
	return &net.Resolver{PreferGo: true, Dial: direct.DialContext}
}

// attempt tries one address. Any but the present one gets a trial link, so that
// open connections are not sent to a machine that has not proved itself.
func (k *keeper) attempt(ctx context.Context, peer netip.AddrPort) (found, error) {
	if k.bypass != nil {
		if err := k.bypass.Exempt(peer); err != nil {
			return found{}, outage{causeCannotSend, err}
		}
	}
	if err := checkNetwork(peer); err != nil {
		return found{}, err
	}
	d := k.pool.dialer.dialer
	d.Address = peer.String()
	if k.uplink.claim(peer) {
		return k.handshake(ctx, d, peer, k.uplink.Drops)
	}
	trial, err := endpoint.Dial(d.Address, endpoint.Options{})
	if err != nil {
		return found{}, outage{causeCannotSend, err}
	}
	defer trial.Close()
	d.Stack = trial.Stack
	f, err := k.handshake(ctx, d, peer, trial.Drops)
	f.discard()
	f.session = nil
	return f, err
}

func (k *keeper) handshake(ctx context.Context, d session.Dialer, peer netip.AddrPort, drops func() int64) (found, error) {
	start := time.Now()
	dropsBefore := drops()
	c, err := k.pool.dialer.dialWith(ctx, d)
	switch {
	case err == nil:
	case causeOf(err) == causeSilence:
		err = explainSilence(peer, drops() > dropsBefore)
	case causeOf(err) == causeUnreachable:
		// Without a carrier, this machine sends that error itself, once the gateway has failed to answer.
		err = cmp.Or(checkCarrier(peer), err)
	}
	return found{peer, c, time.Since(start)}, err
}

// move takes the tunnel to an address that has passed its trial.
func (k *keeper) move(ctx context.Context, to found) (found, error) {
	// After an outage all addresses come back together, and chance picks the winner. But
	// another address may be another machine, which would reset the open connections.
	if k.health.lastHandshake() > 0 {
		limited, cancel := context.WithTimeout(ctx, secondChance+to.handshake)
		present, err := k.attempt(limited, k.uplink.Peer())
		cancel()
		if err == nil {
			return present, nil
		}
		k.log.Info("the far end has a new address", "peer", to.peer, "before", k.uplink.Peer())
	}
	if err := k.uplink.aim(to.peer); err != nil {
		return found{}, outage{causeCannotSend, err}
	}
	k.pool.flush()
	k.pulse.wakeConnections()
	return k.attempt(ctx, to.peer)
}
