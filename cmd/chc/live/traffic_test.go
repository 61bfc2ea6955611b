//go:build linux

package live_test

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/chc-nfv/chc/internal/netlab"
)

func runChecks(t *testing.T, checks []netlab.Check) {
	for _, check := range checks {
		if err := check.Run(t.Context()); err != nil {
			t.Errorf("%s: %v", check.Name, err)
		}
	}
}

func TestRealClientsWorkThroughTheNAT(t *testing.T) {
	for _, offloads := range []bool{true, false} {
		t.Run(fmt.Sprint("offloads ", offloads), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, netlab.Options{})
			must(t, r.net.SetOffloads(t.Context(), offloads))
			u := r.up(example("nat"), wire)
			runChecks(t, r.net.NATChecks(100e6))
			u.stop()
		})
	}
}

func TestWholeFramesInTheLog(t *testing.T) {
	t.Parallel()
	r := newRig(t, netlab.Options{})
	u := r.up(r.natChain("log: full"), wire, recorded(".pcapng")...)
	must(t, r.net.CheckDownload(t.Context(), 5e6))
	must(t, r.net.CheckHairpin(t.Context()))
	u.stop()
	u.equalsIdeal(".pcapng")
}

func TestRoutedMode(t *testing.T) {
	t.Parallel()
	r := newRig(t, netlab.Options{Routed: true})
	u := r.up(example("nat"), []string{"--tun", "chc0"}, "--processes")
	must(t, r.net.RouteThrough("chc0"))
	runChecks(t, r.net.NATChecks(5e6))
	conns := r.hold(5)
	u.kill("gateway")
	conns.check(t, "the gateway's crash")
	u.stop()
}

func TestThePapersChainBalancesAndBlocks(t *testing.T) {
	t.Parallel()
	r := newRig(t, netlab.Options{})
	// A pcap has no place for offloads, so this also shows that their checksums are finished.
	u := r.up(example("paper"), wire, recorded(".pcap")...)
	must(t, netlab.CheckSpread(t.Context(), r.net.Client, netlab.VIP, netlab.Backends))
	must(t, r.net.CheckDownload(t.Context(), 1e6))

	must(t, r.net.Server.IP("route add local 198.51.100.128/25 dev lo"))
	connects := func(to netip.AddrPort) bool {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		conn, err := r.net.Peer.Dial(ctx, "tcp", to)
		if err == nil {
			_ = conn.Close()
		}
		return err == nil
	}
	host := 0
	u.await("an alert on the scanner", func() bool {
		host++
		connects(netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 51, 100, byte(129 + host%100)}), 23))
		return bytes.Contains(r.Read("live.eve"), fmt.Appendf(nil, `"host":"%v"`, netlab.PeerAddr))
	})
	if connects(web) {
		t.Error("the scanner still reaches the server")
	}
	r.hold(1)
	u.stop()
	if result := u.equalsIdeal(".pcap"); result.Alerts != 1 || result.Dropped["scanner"] == 0 {
		t.Errorf("%d alerts, and the drops %v", result.Alerts, result.Dropped)
	}
}

func TestALinkMayGoDownAndComeBack(t *testing.T) {
	t.Parallel()
	r := newRig(t, netlab.Options{})
	u := r.up(example("nat"), wire)
	conns := r.hold(5)
	must(t, r.net.Middle.IP("link set outside down", "link set outside up"))
	u.awaitPing()
	conns.check(t, "the link's return")
	u.stop()
}
