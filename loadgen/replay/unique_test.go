package replay

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/chc-nfv/chc/loadgen/gen"
)

func TestUniqueIPNeverRepeatsAnAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// Neighbours, which a shift by the loop's number would map onto each other,
		// at the very start of the pools.
		trace := frames{
			udp(0, "10.0.0.1:1", "198.18.0.1:2", "a"), udp(0, "10.0.0.2:1", "198.18.0.2:2", "b"),
			udp(0, "198.18.0.1:2", "10.0.0.1:1", "c"), udp(0, "10.0.0.3:1", "224.0.0.251:5353", "d"),
		}
		const loops = 400
		w := newWire(forward)
		play(t.Context(), t, trace.open, Mirror(w), Options{
			TopSpeed: true, Loops: loops, UniqueIP: true, Inside: prefixes("10.0.0.0/24", "10.0.0.0/16"),
		})
		firstIn := map[string]int{}
		for i, f := range w.sent {
			src, dst := addresses(f)
			if inside := strings.HasPrefix(src, "10.0."); inside != (i%4 != 2) {
				t.Fatalf("packet %d comes from %s, on the wrong side", i, src)
			}
			for _, a := range []string{src, dst} {
				if loop, seen := firstIn[a]; seen && loop != i/4 && a != "224.0.0.251" {
					t.Fatalf("%s is in loops %d and %d", a, loop, i/4)
				}
				firstIn[a] = i / 4
			}
		}
		if len(firstIn) != 5*loops+1 {
			t.Errorf("%d addresses, want five in each loop and the group", len(firstIn))
		}
	})
}

func TestUniqueIPKeepsTheChainWorking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, toVIP := parseChain(t, paperChain), [3]int{}
		w := newWire(idealStage(c))
		r := play(t.Context(), t, generated(gen.Options{Packets: 3000, VIPShare: 0.5}), Port(w),
			Options{Loops: 3, UniqueIP: true, Chain: c})
		wantCounts(t, r, Counts{})
		for i, f := range w.sent {
			if _, dst := addresses(f); netip.MustParseAddr(dst) == gen.DefaultVIP.Addr() {
				toVIP[i/3000]++
			}
		}
		if slices.Contains(toVIP[:], 0) {
			t.Errorf("packets to the VIP in each loop: %v", toVIP)
		}
	})
}

func TestUniqueIPStopsWhenAddressesRunOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		trace := frames{udp(0, "10.0.0.1:1", "192.0.2.1:2", "")}
		r, err := Run(t.Context(), trace.open, Port(newWire(forward)), Options{Loops: Forever, UniqueIP: true, Inside: prefixes("10.0.0.0/30")})
		if err == nil || !strings.Contains(err.Error(), "no unused address is left for 10.0.0.1 in loop 4") || r.Delivered.Packets != 3 {
			t.Errorf("got %v after %d packets", err, r.Delivered.Packets)
		}
	})
}
