package tunnel

import (
	"net/netip"
	"testing"
)

func TestALossCountsOnlyForItsPeerAndTime(t *testing.T) {
	var l lossyPeers
	l.add(onePeer, someTime)
	got := [3]bool{l.has(onePeer, someTime), l.has(anotherPeer, someTime), l.has(onePeer, someTime.Add(lossMemory))}
	if want := [3]bool{true, false, false}; got != want {
		t.Errorf("for the peer, another, and later: got %v, want %v", got, want)
	}
}

func TestLossyPeersAreBoundedAndMakeRoom(t *testing.T) {
	var l lossyPeers
	for port := range uint16(2 * maxLossyPeers) {
		l.add(netip.AddrPortFrom(onePeer.Addr(), port), someTime)
	}
	if len(l.lostAt) != maxLossyPeers {
		t.Errorf("got %d peers, want %d", len(l.lostAt), maxLossyPeers)
	}
	later := someTime.Add(lossMemory)
	l.add(onePeer, later)
	if !l.has(onePeer, later) {
		t.Error("got no room for a peer, want the expired ones to go")
	}
}
