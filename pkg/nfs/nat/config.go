package nat

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/chc-nfv/chc/internal/notation"
	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/flow"
	"github.com/chc-nfv/chc/pkg/nfs/internal/setting"
)

const (
	maxPublicBits = 12
	maxPublic     = 1 << maxPublicBits
)

type config struct {
	Public      nf.Prefixes        `yaml:"public" doc:"The public IPv4 addresses, or prefixes of them. Required."`
	Ports       notation.PortRange `yaml:"ports" doc:"The range of public ports, such as 1024-65535."`
	Filtering   string             `yaml:"filtering" oneof:"endpoint-independent address-dependent" doc:"Who may send to a mapping: anyone, or only the addresses that it has sent to."`
	Timeouts    flow.Timeouts      `yaml:"timeouts" doc:"How long a session lasts after its last outbound packet."`
	Log         bool               `yaml:"log" doc:"Write an EVE line of type nat when a mapping starts and when it ends."`
	MaxMappings int                `yaml:"max_mappings" min:"1" max:"1073741824" doc:"The most mappings. Past it, new ones are dropped."`
	MaxSessions int                `yaml:"max_sessions" min:"1" max:"1073741824" doc:"The most TCP connections and other flows, over all mappings. Past it, new ones are dropped."`
}

func defaults() config {
	return config{
		Ports: notation.PortRange{First: 1024, Last: 65535}, Filtering: "endpoint-independent",
		Timeouts: flow.DefaultTimeouts(),
		// Linux connects from even ports, which use half of the classes. These limits
		// hold a million mappings even then.
		MaxMappings: 1 << 21, MaxSessions: 1 << 21,
	}
}

func (cfg *config) check(s *nf.Setup) {
	setting.Timeouts(s, cfg.Timeouts)
	if cfg.Ports.First == 0 || int(cfg.Ports.Last)-int(cfg.Ports.First)+1 < nf.Classes {
		s.Refuse("ports", "must be a range of at least %d ports that starts above 0, such as 1024-65535", nf.Classes)
	}
}

// addresses checks the public prefixes and returns their addresses, sorted.
func (cfg *config) addresses(s *nf.Setup) []uint32 {
	if len(cfg.Public) == 0 {
		s.Refuse("public", "a NAT needs a public address: add, for example, `public: [203.0.113.1]` to its config")
	}
	if len(cfg.Public) > maxPublic {
		s.Refuse("public", "has more than %d addresses", maxPublic)
		return nil
	}
	var all []uint32
	for i, public := range cfg.Public {
		key, p := fmt.Sprintf("public[%d]", i), public.IP()
		overlaps := func(other nf.Prefix) bool { return other.IP().Overlaps(p) }
		inside, earlier := slices.IndexFunc(s.Inside(), overlaps), slices.IndexFunc(cfg.Public[:i], overlaps)
		switch hostBits := 32 - p.Bits(); {
		case !p.Addr().Is4():
			s.Refuse(key, "%v is not IPv4; the NAT passes IPv6 unchanged", p.Addr())
		case hostBits > maxPublicBits || len(all)+1<<hostBits > maxPublic:
			s.Refuse(key, "%v takes the pool past %d addresses", p, maxPublic)
		case !p.Addr().IsGlobalUnicast() && !p.Addr().IsLinkLocalUnicast():
			s.Refuse(key, "%v is not a unicast address that a reply could reach", p.Addr())
		case inside >= 0:
			s.Refuse(key, "%v overlaps the inside network %v: use another address, or narrow `inside`", p, s.Inside()[inside])
		case earlier >= 0:
			s.Refuse(key, "%v overlaps public[%d], %v: list each address once", p, earlier, cfg.Public[earlier])
		default:
			for n := range uint32(1) << hostBits {
				all = append(all, number(p.Addr().As4())+n)
			}
		}
	}
	slices.Sort(all)
	return all
}

func number(a [4]byte) uint32 { return binary.BigEndian.Uint32(a[:]) }

func address(n uint32) (a [4]byte) {
	binary.BigEndian.PutUint32(a[:], n)
	return a
}

// ranges writes sorted addresses in one form, however the chain file listed them.
func ranges(sorted []uint32) string {
	var text []string
	for first, i := 0, 0; i < len(sorted); i++ {
		if i+1 < len(sorted) && sorted[i+1] == sorted[i]+1 {
			continue
		}
		run := netip.AddrFrom4(address(sorted[first])).String()
		if i > first {
			run += "-" + netip.AddrFrom4(address(sorted[i])).String()
		}
		text, first = append(text, run), i+1
	}
	return fmt.Sprint(text)
}
