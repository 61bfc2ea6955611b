// Package lb registers the NF type "lb": a least-connections load balancer for TCP
// and UDP whose choice is exact over all its slots. README.md has its settings.
package lb

import (
	"fmt"
	"slices"

	"github.com/chc-nfv/chc/internal/notation"
	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/flow"
)

func init() { nf.Register("lb", defaults, build) }

type balancer struct {
	timeouts flow.Timeouts
	services map[front]uint32
	live     [][]nf.Endpoint // by service
	// vipPorts spares most packets a look at services.
	vipPorts [1 << 16 / 64]uint64

	connections nf.Table[flow.Key, nf.Endpoint] // client and VIP, to backend
	flows       nf.Table[flow.Key, backendFlow] // client and backend
	pick        nf.Op[nf.Endpoint, request, nf.Endpoint]
	add         nf.Op[nf.Endpoint, backendLoad, nf.None]

	counters                      map[nf.Endpoint]backendCounters
	removedBytes                  nf.Counter
	noBackend, noConnection, full nf.Verdict
}

type front struct {
	vip   nf.Endpoint
	proto nf.Proto
}

type backendCounters struct{ bytes, connections nf.Counter }

func build(s *nf.Setup, cfg config) nf.Spec {
	if !cfg.check(s) {
		cfg.Services = nil
	}
	b := &balancer{
		timeouts: cfg.Timeouts.all(), services: map[front]uint32{}, counters: map[nf.Endpoint]backendCounters{},
		connections:  nf.NewTable[flow.Key, nf.Endpoint](s, "connections", cfg.MaxConnections),
		flows:        nf.NewTable[flow.Key, backendFlow](s, "flows", cfg.MaxConnections),
		removedBytes: nf.NewCounter(s, "bytes:removed"),
		noBackend:    s.Drop("no_backend"), noConnection: s.Drop("no_connection"),
		full: s.Drop("table_full"),
	}
	b.flows.OnExpire(b.expire)
	active := nf.NewObject[nf.Endpoint, load](s, "active", nf.ByAll, cfg.MaxServices)
	b.pick = nf.NewOp(active, "pick", func(e nf.Entry[load], r request) nf.Endpoint {
		return e.Value.pick(b.live[r.Service], r.Avoid)
	})
	b.add = nf.NewOp(active, "add", func(e nf.Entry[load], change backendLoad) nf.None {
		e.Value.add(change)
		return nf.None{}
	})

	spec := nf.Spec{Process: b.process, Tracks: true, Scopes: []nf.Scope{
		{Name: "client host", Key: b.scope(func(client nf.Endpoint) nf.Key { return nf.HostKey(client.Addr) })},
		{Name: "client endpoint", Key: b.scope(nf.EndpointKey)},
	}}
	aliased := map[nf.Alias]bool{}
	for i, v := range cfg.Services {
		b.addService(s, uint32(i), v)
		if !slices.Contains(spec.Owns, v.VIP.Addr) {
			spec.Owns = append(spec.Owns, v.VIP.Addr)
		}
		for _, server := range slices.Concat(v.Backends, v.Drain) {
			b.counters[server] = backendCounters{
				nf.NewCounter(s, "bytes:"+server.String()), nf.NewCounter(s, "connections:"+server.String()),
			}
			if alias := (nf.Alias{Front: v.VIP, Server: server, Draining: slices.Contains(v.Drain, server)}); !aliased[alias] {
				aliased[alias], spec.Aliases = true, append(spec.Aliases, alias)
			}
		}
	}
	return spec
}

func (b *balancer) addService(s *nf.Setup, i uint32, v service) {
	b.live = append(b.live, v.live())
	b.vipPorts[v.VIP.Port/64] |= 1 << (v.VIP.Port % 64)
	for _, proto := range v.protos() {
		if first, taken := b.services[front{v.VIP, proto}]; taken && usable(v.VIP) {
			s.Refuse(fmt.Sprintf("services[%d].vip", i), "services[%d] already has %v for %s", first, v.VIP, notation.Proto(proto))
			return
		}
		b.services[front{v.VIP, proto}] = i
	}
}

func balanced(p *nf.Packet) bool {
	return p.Is(nf.HasPorts) && (p.Proto == nf.TCP || p.Proto == nf.UDP)
}

// serviceOf returns the service to whose VIP p goes.
func (b *balancer) serviceOf(p *nf.Packet) (service uint32, ok bool) {
	if b.vipPorts[p.Dst.Port/64]>>(p.Dst.Port%64)&1 != 0 {
		service, ok = b.services[front{p.Dst, p.Proto}]
	}
	return service, ok
}

// scope keys packets by their client. Whatever does not go to a VIP may be a reply:
// the rule asks no list of backends, so that a removed one's replies find their rows.
func (b *balancer) scope(key func(client nf.Endpoint) nf.Key) func(*nf.Packet) nf.Key {
	return func(p *nf.Packet) nf.Key {
		if !balanced(p) {
			return flow.Spread(p)
		}
		if _, ok := b.serviceOf(p); ok {
			return key(p.Src)
		}
		return key(p.Dst)
	}
}

func (b *balancer) process(c *nf.Context, p *nf.Packet) nf.Verdict {
	if !balanced(p) {
		return nf.Pass
	}
	if service, ok := b.serviceOf(p); ok {
		return b.request(c, p, service)
	}
	return b.reply(c, p)
}

func (b *balancer) countBytes(c *nf.Context, backend nf.Endpoint, p *nf.Packet) {
	counter := b.removedBytes
	if k, ok := b.counters[backend]; ok {
		counter = k.bytes
	}
	counter.Add(c, int64(p.Len))
}
