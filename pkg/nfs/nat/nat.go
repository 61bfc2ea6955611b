// Package nat registers the NF type "nat": IPv4 address and port translation after
// RFC 4787, 5382, 5508 and 7857. README.md has its settings.
//
// An inside port maps to a public port of the same class, so that a request and
// its reply meet in one bucket and no state is shared.
package nat

import (
	"slices"

	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/flow"
)

func init() { nf.Register("nat", defaults, build) }

type nat struct {
	config
	inside    nf.Prefixes
	public    []uint32
	byAddress bool

	mappings nf.Table[socket, endpoint] // by inside socket
	owners   nf.Table[socket, owner]    // by public socket
	sessions nf.Table[pair, session]
	peers    nf.Table[pair, uint32] // sessions by remote address, if byAddress
	pools    nf.Table[socket, pool]

	packets, tcpPackets, portsInUse                              nf.Counter
	noMapping, filtered, noPort, full, untranslatable, malformed nf.Verdict
	orphan                                                       nf.Verdict
}

func build(s *nf.Setup, cfg config) nf.Spec {
	cfg.check(s)
	n := &nat{
		config: cfg, inside: s.Inside(), public: cfg.addresses(s), byAddress: cfg.Filtering == "address-dependent",

		mappings: nf.NewTable[socket, endpoint](s, "mappings", cfg.MaxMappings),
		owners:   nf.NewTable[socket, owner](s, "ports", cfg.MaxMappings),
		sessions: nf.NewTable[pair, session](s, "sessions", cfg.MaxSessions),
		peers:    nf.NewTable[pair, uint32](s, "peers", cfg.MaxSessions),
		pools:    nf.NewTable[socket, pool](s, "pools", cfg.MaxMappings),

		packets: nf.NewCounter(s, "packets"), tcpPackets: nf.NewCounter(s, "tcp_packets"),
		portsInUse: nf.NewCounter(s, "ports_in_use"),

		noMapping: s.Drop("no_mapping"), filtered: s.Drop("filtered"), noPort: s.Drop("no_free_port"),
		full: s.Drop("table_full"), untranslatable: s.Drop("untranslatable"), malformed: s.Drop("malformed"),
		orphan: s.Drop("orphan_fragment"),
	}
	n.sessions.OnExpire(n.end)
	spec := nf.Spec{
		Process: n.process, Scopes: []nf.Scope{{Name: "port class", Key: n.class}}, Translates: true, Filters: n.byAddress,
		Fixed: map[string]string{"public": ranges(n.public), "filtering": cfg.Filtering},
	}
	for _, a := range n.public {
		spec.Owns = append(spec.Owns, nf.AddrFrom4(address(a)))
	}
	return spec
}

type direction uint8

const (
	through direction = iota
	outbound
	inbound
	stray // from outside, straight to an inside address
)

func (n *nat) direction(p *nf.Packet) direction {
	if !p.Is(nf.IPv4) || p.Is(nf.Broadcast) && !n.isPublic(p.Dst.Addr) {
		return through
	}
	if !p.Is(nf.FromInside) {
		switch {
		case n.isPublic(p.Dst.Addr):
			return inbound
		case n.inside.Contains(p.Dst.Addr):
			return stray
		}
		return through
	}
	switch {
	case n.inside.Contains(p.Dst.Addr):
		return through
	case p.Is(nf.ICMPError) && n.isPublic(p.Dst.Addr) && !n.inside.Contains(p.Src.Addr):
		// In a capture, a provider's router with a private address seems to be inside.
		return inbound
	}
	return outbound
}

func (n *nat) isPublic(a nf.Addr) bool {
	_, found := slices.BinarySearch(n.public, number(a.As4()))
	return found
}

func (n *nat) class(p *nf.Packet) nf.Key {
	switch n.direction(p) {
	case outbound:
		return nf.ClassKey(uint(p.Src.Port))
	case inbound:
		return nf.ClassKey(uint(p.Dst.Port))
	}
	return flow.Spread(p)
}

func (n *nat) process(c *nf.Context, p *nf.Packet) nf.Verdict {
	n.packets.Add(c, 1)
	if p.Proto == nf.TCP && !p.Is(nf.ICMPError) {
		n.tcpPackets.Add(c, 1)
	}
	switch n.direction(p) {
	case outbound:
		return n.outbound(c, p)
	case inbound:
		return n.inbound(c, p)
	case stray:
		return n.noMapping
	}
	return nf.Pass
}

func (n *nat) outbound(c *nf.Context, p *nf.Packet) nf.Verdict {
	inside := socket{narrow(p.Src), p.Proto}
	switch {
	case p.Is(nf.Malformed):
		return n.malformed
	case !p.Is(nf.HasPorts) && p.Is(nf.LaterFragment):
		return n.orphan
	case !p.Is(nf.HasPorts):
		return n.untranslatable
	case p.Is(nf.ICMPError):
		public, ok := n.mappings.Peek(c, inside)
		if !ok {
			return n.noMapping
		}
		p.SetSrc(public.wide())
		return nf.Pass
	case p.Proto != nf.TCP && p.Proto != nf.UDP && !isEchoRequest(p):
		return n.untranslatable
	}

	key := n.sessionOf(inside, p.Dst)
	e, ok := n.sessions.Get(c, key)
	if !ok {
		var verdict nf.Verdict
		if e, verdict = n.begin(c, key, p); verdict != nf.Pass {
			return verdict
		}
	}
	n.advance(c, p.Proto, e.Value, e.Value.State.FromClient(p.Flags))
	e.Keep(n.Timeouts.For(p.Proto, e.Value.State))
	p.SetSrc(e.Value.Public.wide())
	return nf.Pass
}

// isEchoRequest tells by the identifier's place when a fragment has no ICMP header.
func isEchoRequest(p *nf.Packet) bool {
	const echoRequest = 8
	return p.Proto == nf.ICMP && (p.ICMPType == echoRequest || p.Is(nf.LaterFragment) && p.Dst.Port == 0)
}

func (n *nat) inbound(c *nf.Context, p *nf.Packet) nf.Verdict {
	if p.Is(nf.Malformed) {
		return n.malformed
	}
	o, ok := n.owners.Peek(c, socket{narrow(p.Dst), p.Proto})
	if !ok || !p.Is(nf.HasPorts) {
		return n.noMapping
	}
	inside := socket{o.Inside, p.Proto}
	if n.byAddress {
		if _, ok := flow.FindServer(c, p.Src, func(remote nf.Endpoint) (uint32, bool) {
			return n.peers.Peek(c, pair{inside, narrow(remote)}.peer())
		}); !ok {
			return n.filtered
		}
	}
	if (o.Unanswered > 0 || p.Flags&(nf.FIN|nf.RST) != 0) && !p.Is(nf.ICMPError) {
		n.hear(c, inside, p)
	}
	p.SetDst(o.Inside.wide())
	return nf.Pass
}

// hear follows an inbound TCP segment. It makes no session, so that no outside
// host can fill the table, and sets the timer only when the state's timeout changes.
func (n *nat) hear(c *nf.Context, inside socket, p *nf.Packet) {
	e, ok := flow.FindServer(c, p.Src, func(remote nf.Endpoint) (nf.Entry[session], bool) {
		return n.sessions.Get(c, pair{inside, narrow(remote)})
	})
	if !ok {
		return
	}
	before := e.Value.State
	n.advance(c, nf.TCP, e.Value, before.FromServer(p.Flags))
	if e.Value.State.Established() != before.Established() {
		e.Keep(n.Timeouts.For(nf.TCP, e.Value.State))
	}
}
