// Package firewall registers the NF type "firewall": ordered rules, connection
// tracking, and a block list that operators and other NFs update. README.md has
// its settings.
package firewall

import (
	"slices"

	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/flow"
	"github.com/chc-nfv/chc/pkg/nfs/internal/setting"
)

func init() { nf.Register("firewall", defaults, build) }

type config struct {
	Rules          []rule        `yaml:"rules" doc:"The first rule that matches decides. A key that a rule leaves out matches everything."`
	Default        string        `yaml:"default" oneof:"allow deny" doc:"What becomes of a packet that matches no rule."`
	Stateful       bool          `yaml:"stateful" doc:"Pass the rest of an allowed connection, in both directions. Only a firewall without this may stand before a NAT."`
	Timeouts       flow.Timeouts `yaml:"timeouts" doc:"How long an idle connection is remembered."`
	MaxConnections int           `yaml:"max_connections" min:"1" max:"1073741824" doc:"The most connections. Past it, each packet of a new one is judged by the rules."`
	MaxBlocked     int           `yaml:"max_blocked" min:"1" max:"1073741824" doc:"The most addresses on the block list."`
}

func defaults() config {
	return config{Default: "allow", Stateful: true, Timeouts: flow.DefaultTimeouts(), MaxConnections: 1 << 21, MaxBlocked: 1 << 16}
}

type firewall struct {
	config
	inside      nf.Prefixes
	blocked     nf.ReadMostly[nf.Addr, struct{}]
	connections nf.Table[flow.Key, connection]

	onList, byRule, byDefault, malformed nf.Verdict
}

func build(s *nf.Setup, cfg config) nf.Spec {
	setting.Timeouts(s, cfg.Timeouts)
	for i := range cfg.Rules {
		cfg.Rules[i].check(s, i)
	}
	f := &firewall{
		config: cfg, inside: s.Inside(),
		blocked:     nf.NewReadMostly[nf.Addr, struct{}](s, "blocked", cfg.MaxBlocked),
		connections: nf.NewTable[flow.Key, connection](s, "connections", cfg.MaxConnections),
		onList:      s.Drop("blocked"), byRule: s.Drop("rule"), byDefault: s.Drop("default"), malformed: s.Drop("malformed"),
	}
	if cfg.Default == "allow" {
		f.byDefault = nf.Pass
	}
	denies := cfg.Default == "deny" || slices.ContainsFunc(cfg.Rules, func(r rule) bool { return r.Action == "deny" })
	return nf.Spec{
		Process: f.process, Tracks: cfg.Stateful, Filters: cfg.Stateful && denies,
		Scopes: []nf.Scope{{Name: "inside endpoint", Key: func(p *nf.Packet) nf.Key { return f.scope(p.Src, p.Dst) }}},
	}
}

func (f *firewall) process(c *nf.Context, p *nf.Packet) nf.Verdict {
	switch {
	case !p.Is(nf.IPv4 | nf.IPv6):
		return nf.Pass
	case f.isBlocked(c, p.Src.Addr) || f.isBlocked(c, p.Dst.Addr):
		return f.onList
	case p.Is(nf.Malformed):
		return f.malformed
	case isNeighbourDiscovery(p):
		return nf.Pass
	case f.Stateful:
		return f.track(c, p)
	}
	return f.judge(flow.Key{Src: p.Src, Dst: p.Dst, Proto: p.Proto}, p.Traits)
}

func (f *firewall) isBlocked(c *nf.Context, a nf.Addr) bool {
	_, ok := f.blocked.Get(c, a)
	return ok
}

// isNeighbourDiscovery finds IPv6's counterpart of ARP, which no router has forwarded.
func isNeighbourDiscovery(p *nf.Packet) bool {
	const solicitation, advertisement = 135, 136
	return p.Proto == nf.ICMPv6 && p.TTL == 255 && (p.ICMPType == solicitation || p.ICMPType == advertisement)
}

func (f *firewall) judge(k flow.Key, traits nf.Traits) nf.Verdict {
	for i := range f.Rules {
		if r := &f.Rules[i]; r.matches(&k, traits) {
			if r.Action == "allow" {
				return nf.Pass
			}
			return f.byRule
		}
	}
	return f.byDefault
}
