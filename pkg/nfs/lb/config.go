package lb

import (
	"fmt"
	"slices"
	"time"

	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/flow"
	"github.com/chc-nfv/chc/pkg/nfs/internal/setting"
)

// maxBackends is the width of request.Avoid. The tags of service hold its lists to that.
const maxBackends = 64

type config struct {
	Services       []service `yaml:"services" doc:"The virtual services. At least one is required."`
	Timeouts       timeouts  `yaml:"timeouts" doc:"How long an idle connection keeps its backend."`
	MaxConnections int       `yaml:"max_connections" min:"1" max:"1073741824" doc:"The most connections. Past it, new ones are dropped."`
	MaxServices    int       `yaml:"max_services" min:"1" max:"1073741824" doc:"The most VIPs, counting removed ones that still have connections."`
}

type service struct {
	VIP      nf.Endpoint   `yaml:"vip" required:"198.51.100.10:80" doc:"The address and port that clients use."`
	Proto    string        `yaml:"proto" oneof:"tcp udp both" doc:"The protocol to balance. The default is both."`
	Backends []nf.Endpoint `yaml:"backends" most:"64" doc:"The servers, each an address and port. The first wins a tie."`
	Drain    []nf.Endpoint `yaml:"drain" most:"64" doc:"Servers that keep their TCP connections and get no new ones."`
}

type timeouts struct {
	TCPEstablished time.Duration `yaml:"tcp_established" doc:"Idle time after which an established TCP connection is forgotten."`
	TCPTransitory  time.Duration `yaml:"tcp_transitory" doc:"The same for a TCP connection that is opening or has closed."`
	UDP            time.Duration `yaml:"udp" doc:"The same for a UDP flow."`
}

func defaults() config {
	t := flow.DefaultTimeouts()
	return config{Timeouts: timeouts{t.TCPEstablished, t.TCPTransitory, t.UDP}, MaxConnections: 1 << 21, MaxServices: 1024}
}

func (t timeouts) all() flow.Timeouts {
	all := flow.DefaultTimeouts()
	all.TCPEstablished, all.TCPTransitory, all.UDP = t.TCPEstablished, t.TCPTransitory, t.UDP
	return all
}

func (v *service) protos() []nf.Proto {
	switch v.Proto {
	case "tcp":
		return []nf.Proto{nf.TCP}
	case "udp":
		return []nf.Proto{nf.UDP}
	}
	return []nf.Proto{nf.TCP, nf.UDP}
}

// live returns the backends that take new connections.
func (v *service) live() []nf.Endpoint {
	return slices.DeleteFunc(slices.Clone(v.Backends), func(b nf.Endpoint) bool { return slices.Contains(v.Drain, b) })
}

// check reports whether the services are few enough to build.
func (cfg *config) check(s *nf.Setup) bool {
	setting.Timeouts(s, cfg.Timeouts.all())
	switch n := len(cfg.Services); {
	case n == 0:
		s.Refuse("services", "a load balancer needs a service, such as `{vip: 198.51.100.10:80, backends: [198.51.100.21:8080]}`")
	case n > cfg.MaxServices:
		s.Refuse("services", "there are %d, and max_services is %d", n, cfg.MaxServices)
		return false
	}
	vips := map[nf.Endpoint]bool{}
	for _, v := range cfg.Services {
		vips[v.VIP] = true
	}
	for i, v := range cfg.Services {
		key := fmt.Sprintf("services[%d]", i)
		if !usable(v.VIP) {
			s.Refuse(key+".vip", "needs a unicast address and a port above 0, such as 198.51.100.10:80")
			continue
		}
		if len(v.Backends)+len(v.Drain) == 0 {
			s.Refuse(key+".backends", "%v needs at least one backend", v.VIP)
		}
		checkServers(s, key+".backends", v.Backends, v.VIP, vips)
		checkServers(s, key+".drain", v.Drain, v.VIP, vips)
	}
	return true
}

func checkServers(s *nf.Setup, list string, servers []nf.Endpoint, vip nf.Endpoint, vips map[nf.Endpoint]bool) {
	for i, b := range servers {
		switch key := fmt.Sprintf("%s[%d]", list, i); {
		case !usable(b):
			s.Refuse(key, "%v needs a unicast address and a port above 0", b)
		case b.Addr.Is4() != vip.Addr.Is4():
			s.Refuse(key, "%v and its VIP %v must both be IPv4 or both be IPv6", b, vip)
		case vips[b]:
			s.Refuse(key, "%v is a VIP, and so cannot be a backend", b)
		case slices.Contains(servers[:i], b):
			s.Refuse(key, "%v is listed twice", b)
		}
	}
}

func usable(e nf.Endpoint) bool {
	return e.Port != 0 && !e.Addr.IP().IsUnspecified() && !e.Addr.IP().IsMulticast()
}
