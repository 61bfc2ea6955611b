package gen

import (
	"encoding/binary"
	"net/netip"
)

var (
	// Inside holds every inside host of a trace.
	Inside = netip.MustParsePrefix("10.0.0.0/8")
	// HeavyHost is the host that gets Options.HeavyShare.
	HeavyHost = ip(heavyHost)
)

// The address plan. Servers are in the ranges of RFC 2544 and RFC 5737.
const (
	heavyHost   = 10<<24 | 9
	campusHosts = 10<<24 | 1<<16
	floodHosts  = 10<<24 | 128<<16
	plantHosts  = 10<<24 | 250<<16

	webServers   = 198<<24 | 18<<16
	scanTargets  = 198<<24 | 19<<16
	resolvers    = 192<<24 | 2<<8
	plantServers = 192<<24 | 2<<8 | 128

	// hostCount is prime, so that counting through hosts and ports together
	// visits every pair.
	hostCount   = 509
	serverCount = 4000
	firstPort   = 1024
	allPorts    = 1<<16 - firstPort
)

type endpoint struct {
	addr uint32
	port uint16
}

func ip(a uint32) netip.Addr {
	var b [4]byte
	binary.BigEndian.PutUint32(b[:], a)
	return netip.AddrFrom4(b)
}

// nth returns host n of a network, leaving out the addresses that end in 0 or 255.
func nth(network uint32, n uint64) uint32 { return network + uint32(n/250<<8+n%250+1) }

// A pool hands out a fixed set of client endpoints in turn, each time with another
// server. No connection repeats, yet a NAT with one public address never runs out
// of ports, however fast the trace is played.
type pool struct {
	first, ports     uint64
	network, servers uint32
	used             uint64
}

func (p *pool) next(seed uint64) (client endpoint, server uint32) {
	port, turn := p.first+p.used%p.ports, p.used/p.ports
	p.used++
	h := mix(seed + port)
	// The product of two draws makes some hosts much busier than others.
	host := (h & 0xffff) * (h >> 16 & 0xffff) * hostCount >> 32
	return endpoint{nth(campusHosts, host), uint16(port)}, nth(p.network, (h>>32+turn)%uint64(p.servers))
}

// pools has a pool for each kind of connection.
type pools struct{ web, dns, ping pool }

func newPools(webPorts uint64) pools {
	return pools{
		web:  pool{first: 32768, ports: webPorts, network: webServers, servers: serverCount},
		dns:  pool{first: 57344, ports: 4096, network: resolvers, servers: 100},
		ping: pool{first: 1024, ports: 1024, network: webServers, servers: serverCount},
	}
}

// fresh hands out endpoints that do not repeat before every pair of host and port is used.
type fresh struct{ campus, heavy uint64 }

func (f *fresh) next(heavy bool) endpoint {
	if heavy {
		f.heavy++
		return endpoint{heavyHost, uint16(firstPort + f.heavy%allPorts)}
	}
	f.campus++
	return endpoint{nth(campusHosts, f.campus%hostCount), uint16(firstPort + f.campus%allPorts)}
}
