package nf_test

import (
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"github.com/chc-nfv/chc/pkg/nf"
)

func TestPrefixAgreesWithNetip(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, base := range []netip.Addr{netip.MustParseAddr("10.77.3.201"), netip.MustParseAddr("2001:db8:5:6:7:8:9:a"), netip.IPv6Unspecified()} {
		for bits := range base.BitLen() + 1 {
			want := netip.PrefixFrom(base, bits).Masked()
			for range 200 {
				raw, flip := base.AsSlice(), r.IntN(base.BitLen())
				raw[flip/8] ^= 0x80 >> (flip % 8)
				near, _ := netip.AddrFromSlice(raw)
				for _, a := range []netip.Addr{base, near, netip.IPv4Unspecified(), netip.IPv6Loopback()} {
					if nf.PrefixFrom(want).Contains(nf.AddrFrom(a)) != want.Contains(a) {
						t.Fatalf("%v contains %v: got %v", want, a, !want.Contains(a))
					}
				}
			}
		}
	}
}

func TestPrefixText(t *testing.T) {
	for text, want := range map[string]string{
		"10.0.0.0/8": "10.0.0.0/8", "192.0.2.1": "192.0.2.1/32", "fd00::1": "fd00::1/128", "::ffff:192.0.2.1": "192.0.2.1/32",
		"10.0.0.1/8": "write 10.0.0.0/8 for the network", "10.0.0.0/33": "not a prefix", "fe80::1%eth0": "not a prefix", "": "not a prefix",
	} {
		var p nf.Prefix
		err := p.UnmarshalText([]byte(text))
		if err == nil && p.String() != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, %v; want %s", text, p, err, want)
		}
	}
}

func TestKeysOfBothDirectionsAgreeAndOthersDiffer(t *testing.T) {
	var ends []nf.Endpoint
	for _, addr := range []string{"10.0.0.1", "10.0.0.2", "[fd00::1]", "[fd00:0:1::1]"} {
		for _, port := range []string{":1", ":2", ":256"} {
			ends = append(ends, nf.EndpointFrom(netip.MustParseAddrPort(addr+port)))
		}
	}
	seen := map[nf.Key]bool{}
	for i, a := range ends {
		for _, b := range ends[:i+1] {
			key := nf.ConnKey(a, b)
			if key != nf.ConnKey(b, a) || seen[key] {
				t.Errorf("the key of %v and %v depends on their order, or is another pair's", a, b)
			}
			seen[key] = true
		}
	}
}
