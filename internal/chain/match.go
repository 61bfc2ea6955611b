package chain

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/chc-nfv/chc/pkg/nf"
)

type matchKeys struct {
	Proto    []protocol  `yaml:"proto" doc:"tcp, udp, icmp (which covers icmpv6), icmpv6, gre, esp, ah, sctp, or a number."`
	Ports    []portRange `yaml:"ports" doc:"TCP or UDP ports, or ranges such as 6660-6669, at either end."`
	Prefixes nf.Prefixes `yaml:"prefixes" doc:"Addresses or prefixes, at the same end as the ports."`
	Side     string      `yaml:"side" oneof:"inside outside any" doc:"Look only at an end whose address is, or is not, in the inside network."`
}

// matcher picks packets. It never tells source from destination, so both
// directions of a flow get one answer.
type matcher struct {
	matchKeys
	inside nf.Prefixes
}

func (m *matcher) matches(p *nf.Packet) bool {
	if !p.Is(nf.IPv4|nf.IPv6) || !m.covers(p.Proto) {
		return false
	}
	if len(m.Ports) > 0 && (!p.Is(nf.HasPorts) || p.Proto != nf.TCP && p.Proto != nf.UDP) {
		return false
	}
	return m.matchesEnd(&p.Dst) || m.matchesEnd(&p.Src)
}

func (m *matcher) covers(proto nf.Proto) bool {
	for _, want := range m.Proto {
		if nf.Proto(want) == proto || nf.Proto(want) == nf.ICMP && proto == nf.ICMPv6 {
			return true
		}
	}
	return len(m.Proto) == 0
}

func (m *matcher) matchesEnd(e *nf.Endpoint) bool {
	return m.hasPort(e.Port) && (len(m.Prefixes) == 0 || m.Prefixes.Contains(e.Addr)) &&
		(m.Side == "" || (m.Side == "inside") == m.inside.Contains(e.Addr))
}

func (m *matcher) hasPort(port uint16) bool {
	for _, r := range m.Ports {
		if r.first <= port && port <= r.last {
			return true
		}
	}
	return len(m.Ports) == 0
}

// String gives m in one form, however the file wrote it.
func (m *matcher) String() string {
	parts := []string{listed("proto", m.Proto), listed("ports", m.Ports), listed("prefixes", m.Prefixes)}
	if m.Side != "" {
		parts = append(parts, "side: "+m.Side)
	}
	return "{" + strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), ", ") + "}"
}

func listed[T fmt.Stringer](key string, items []T) string {
	if len(items) == 0 {
		return ""
	}
	return key + ": [" + strings.Join(texts(items), ", ") + "]"
}

func texts[T fmt.Stringer](items []T) []string {
	all := make([]string, len(items))
	for i, item := range items {
		all[i] = item.String()
	}
	return all
}

// newMatcher checks the match at path.
func (l *loader) newMatcher(path string, keys matchKeys, inside nf.Prefixes) *matcher {
	m := &matcher{keys, inside}
	if m.Side == "any" {
		m.Side = ""
	}
	switch {
	case len(m.Proto)+len(m.Ports)+len(m.Prefixes) == 0 && m.Side == "":
		l.conflict(path, "picks nothing out", "give proto, ports, prefixes or side, or leave match out")
	case len(m.Ports) > 0 && !m.covers(nf.TCP) && !m.covers(nf.UDP):
		l.conflict(path+".proto", "only tcp and udp have ports, so no packet can match", "remove ports, or add tcp or udp")
	}
	return m
}

// protocol is an IP protocol, by name or number.
type protocol nf.Proto

var protocolNames = [256]string{1: "icmp", 6: "tcp", 17: "udp", 47: "gre", 50: "esp", 51: "ah", 58: "icmpv6", 132: "sctp"}

func (p protocol) String() string {
	if name := protocolNames[p]; name != "" {
		return name
	}
	return strconv.Itoa(int(p))
}

func (p *protocol) UnmarshalText(text []byte) error {
	if i := slices.Index(protocolNames[:], strings.ToLower(string(text))); i > 0 {
		*p = protocol(i)
		return nil
	}
	n, err := strconv.ParseUint(string(text), 10, 8)
	if err != nil {
		return mistake{quote(string(text)) + " is not a protocol", "write tcp, udp, icmp, icmpv6, gre, esp, ah, sctp, or a number up to 255"}
	}
	*p = protocol(n)
	return nil
}

// ParseProto reads a protocol as a chain file writes it.
func ParseProto(text string) (nf.Proto, bool) {
	var p protocol
	err := p.UnmarshalText([]byte(text))
	return nf.Proto(p), err == nil
}

// ProtoName is the reverse of ParseProto.
func ProtoName(p nf.Proto) string { return protocol(p).String() }

// portRange is one port, or a range such as 6660-6669.
type portRange struct{ first, last uint16 }

func (r portRange) String() string {
	if r.first == r.last {
		return strconv.Itoa(int(r.first))
	}
	return fmt.Sprintf("%d-%d", r.first, r.last)
}

func (r *portRange) UnmarshalText(text []byte) error {
	from, to, isRange := strings.Cut(string(text), "-")
	if !isRange {
		to = from
	}
	first, errFirst := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, errLast := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	switch {
	case errFirst != nil || errLast != nil:
		return mistake{quote(string(text)) + " is not a port", "write a number up to 65535, or a range such as 6660-6669"}
	case first > last:
		return mistake{quote(string(text)) + " runs backwards", fmt.Sprintf("write %d-%d", last, first)}
	}
	*r = portRange{uint16(first), uint16(last)}
	return nil
}
