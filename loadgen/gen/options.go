package gen

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// The presets.
const (
	// CampusBusy has 6.4 M packets in 199,000 connections, with a median of 1,434 bytes.
	CampusBusy = "campus-busy"
	// CampusLong has 3.8 M packets in 1,700 connections, with a median of 368 bytes.
	CampusLong = "campus-long"
	// MinSize is TCP in frames of 64 bytes.
	MinSize = "min-size"
	// OnePacketFlows is a flood of new flows, with a few connections running through it.
	OnePacketFlows = "one-packet-flows"
	// Fragments is a flood of unfinished fragments, with a few connections running through it.
	Fragments = "fragments"
)

// Limits of the options.
const (
	MaxPackets = 1 << 40
	MaxFlows   = 16_000_000
	MaxPlants  = 10_000 // of each kind
	MaxRate    = 1_000_000_000
)

// DefaultVIPShare is the share of TCP connections that go to the VIP.
const DefaultVIPShare = 0.02

// DefaultVIP is the VIP of the example chains.
var DefaultVIP = netip.MustParseAddrPort("198.51.100.10:80")

// Options describes a trace. The zero value is the whole of CampusBusy.
type Options struct {
	Preset string
	// Packets is the exact length of the trace, plants included; 0 is the
	// preset's. The number of connections scales with it.
	Packets int64
	// Endless goes on after Packets with another round of that many, for ever.
	// Each round has its own connections and plants.
	Endless bool
	Seed    uint64
	// Rate is packets per second of packet time. 0 is the preset's, or less if
	// the trace would be over before a silent scanner's probes time out.
	Rate int64
	// Flows makes the healthy traffic exactly this many TCP connections, each
	// from an endpoint of its own. They open first, take turns and never close.
	Flows int
	// HeavyShare is the share of the healthy packets, from 0 to 1, that belong to HeavyHost.
	HeavyShare float64
	// Scanners, Trojans and Decoys are how many of each to plant.
	Scanners, Trojans, Decoys int
	// VIP is an IPv4 service that gets VIPShare of the TCP connections. Their
	// zero values mean the defaults; NoVIP sends it nothing.
	VIP      netip.AddrPort
	VIPShare float64
	NoVIP    bool
}

type preset struct {
	name                       string
	packets, connections, rate int64
	sizes                      sizes
	flood                      func(*Generator, []byte) []byte
}

var presets = []preset{
	{name: CampusBusy, packets: 6_400_000, connections: 199_000, rate: 20_000, sizes: bulk},
	{name: CampusLong, packets: 3_800_000, connections: 1_700, rate: 2_000, sizes: chatty},
	{name: MinSize, packets: 6_400_000, connections: 20_000, rate: 100_000, sizes: tiny},
	{name: OnePacketFlows, packets: 10_000_000, rate: 100_000, sizes: chatty, flood: (*Generator).newFlow},
	{name: Fragments, packets: 10_000_000, rate: 100_000, sizes: chatty, flood: (*Generator).fragment},
}

// Presets returns the names of the presets, the default first.
func Presets() []string {
	var names []string
	for _, p := range presets {
		names = append(names, p.name)
	}
	return names
}

// resolve fills in the defaults and checks each option.
func (o *Options) resolve() (preset, error) {
	i := slices.Index(Presets(), strings.ToLower(cmp.Or(o.Preset, CampusBusy)))
	if i < 0 {
		return preset{}, fmt.Errorf("unknown preset %q: use one of %s", o.Preset, strings.Join(Presets(), ", "))
	}
	p := presets[i]
	for _, n := range []struct {
		name       string
		value, max int64
	}{
		{"packets", o.Packets, MaxPackets}, {"rate", o.Rate, MaxRate}, {"flows", int64(o.Flows), MaxFlows},
		{"scanners", int64(o.Scanners), MaxPlants}, {"trojans", int64(o.Trojans), MaxPlants}, {"decoys", int64(o.Decoys), MaxPlants},
	} {
		if n.value < 0 || n.value > n.max {
			return p, fmt.Errorf("%s is %d: it must be from 0 to %d", n.name, n.value, n.max)
		}
	}
	if !(o.HeavyShare >= 0 && o.HeavyShare <= 1) {
		return p, fmt.Errorf("the heavy host's share is %v: it must be from 0 to 1", o.HeavyShare)
	}
	if !(o.VIPShare >= 0 && o.VIPShare <= 1) {
		return p, fmt.Errorf("the VIP's share is %v: it must be from 0 to 1", o.VIPShare)
	}
	o.Preset, o.Packets = p.name, cmp.Or(o.Packets, p.packets)
	o.VIP, o.VIPShare = cmp.Or(o.VIP, DefaultVIP), cmp.Or(o.VIPShare, DefaultVIPShare)
	if o.NoVIP {
		o.VIPShare = 0
	}
	if !o.VIP.Addr().Is4() || o.VIP.Port() == 0 || Inside.Contains(o.VIP.Addr()) {
		return p, fmt.Errorf("the VIP is %v: it must be an IPv4 address outside %v with a port, such as %v", o.VIP, Inside, DefaultVIP)
	}
	if p.flood != nil && o.Flows == 0 {
		o.Flows = int(min(floodFlows, o.Packets/floodTurn))
	}
	if float64(o.Flows)*o.HeavyShare > allPorts {
		return p, fmt.Errorf("the heavy host has %d ports, too few for a share of %v of %d flows", allPorts, o.HeavyShare, o.Flows)
	}

	fastest := int64(MaxRate)
	if o.Scanners > 1 && !o.Endless {
		fastest = max(o.Packets/scanSeconds, 1)
	}
	if o.Rate > fastest {
		return p, fmt.Errorf("at rate %d the trace ends before the silent scanners time out: use a rate of at most %d, or at least %d packets",
			o.Rate, fastest, o.Rate*scanSeconds)
	}
	o.Rate = cmp.Or(o.Rate, min(p.rate, fastest))
	return p, nil
}
