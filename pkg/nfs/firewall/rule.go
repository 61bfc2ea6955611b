package firewall

import (
	"fmt"
	"strings"

	"github.com/chc-nfv/chc/internal/notation"
	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/flow"
)

type rule struct {
	Action   string         `yaml:"action" oneof:"allow deny" required:"allow" doc:"What becomes of a packet that matches."`
	From     string         `yaml:"from" oneof:"inside outside any" doc:"The side that the packet came from."`
	Proto    protocol       `yaml:"proto" doc:"tcp, udp, icmp (which covers icmpv6), icmpv6, gre, esp, ah, sctp, a number, or any."`
	Src      nf.Prefixes    `yaml:"src" doc:"Source addresses or prefixes."`
	Dst      nf.Prefixes    `yaml:"dst" doc:"Destination addresses or prefixes."`
	SrcPorts notation.Ports `yaml:"src_ports" doc:"TCP or UDP source ports, or ranges of them."`
	DstPorts notation.Ports `yaml:"dst_ports" doc:"TCP or UDP destination ports, or ranges of them."`
}

// protocol is one IP protocol, or any if it is zero.
type protocol struct {
	number notation.Proto
	given  bool
}

func (p protocol) MarshalText() ([]byte, error) {
	if !p.given {
		return []byte("any"), nil
	}
	return []byte(p.number.String()), nil
}

func (p *protocol) UnmarshalText(text []byte) (err error) {
	*p = protocol{}
	if p.given = !strings.EqualFold(string(text), "any"); p.given {
		err = p.number.UnmarshalText(text)
	}
	return err
}

func (p protocol) covers(proto nf.Proto) bool {
	return !p.given || p.number.Covers(proto)
}

func (r *rule) hasPorts() bool { return len(r.SrcPorts)+len(r.DstPorts) > 0 }

func (r *rule) check(s *nf.Setup, i int) {
	if r.hasPorts() && !r.Proto.covers(nf.TCP) && !r.Proto.covers(nf.UDP) {
		s.Refuse(fmt.Sprintf("rules[%d].proto", i), "the rule has ports, so it could match only tcp or udp")
	}
}

func (r *rule) matches(k *flow.Key, traits nf.Traits) bool {
	if r.From != "" && r.From != "any" && (r.From == "inside") != (traits&nf.FromInside != 0) {
		return false
	}
	if r.hasPorts() && (traits&nf.HasPorts == 0 || k.Proto != nf.TCP && k.Proto != nf.UDP) {
		return false
	}
	return r.Proto.covers(k.Proto) &&
		(len(r.DstPorts) == 0 || r.DstPorts.Contains(k.Dst.Port)) &&
		(len(r.SrcPorts) == 0 || r.SrcPorts.Contains(k.Src.Port)) &&
		(len(r.Dst) == 0 || r.Dst.Contains(k.Dst.Addr)) &&
		(len(r.Src) == 0 || r.Src.Contains(k.Src.Addr))
}
