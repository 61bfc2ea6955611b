package gen

import "github.com/chc-nfv/chc/pkg/nf"

const (
	// floodFlows connections run through a flood, and get one packet in floodTurn.
	floodFlows = 8
	floodTurn  = 16
	// floodHostCount is prime, as hostCount is.
	floodHostCount = 65_521
)

// flooder returns a connection not seen before. Each host keeps to one server, so
// that a flood is no scan.
func (g *Generator) flooder() conn {
	g.flooded++
	c := g.dial()
	c.end[client] = endpoint{nth(floodHosts, g.flooded%floodHostCount), uint16(firstPort + g.flooded%allPorts)}
	c.id[client] = uint16(g.flooded / floodHostCount)
	if g.campus.heavy.take(1) {
		c.end[client].addr, c.id[client] = heavyHost, uint16(g.flooded)
	}
	c.end[server] = endpoint{nth(webServers, uint64(c.end[client].addr)%serverCount), 9}
	return c
}

// newFlow writes a SYN or a datagram that nothing answers.
func (g *Generator) newFlow(b []byte) []byte {
	c := g.flooder()
	if g.rand.percent(50) {
		return c.tcp(b[:tcpPayload], client, nf.SYN)
	}
	return c.udp(g.fill(b[:udpPayload], tinyFrame), client)
}

// fragment writes one half of a datagram whose other half never comes.
func (g *Generator) fragment(b []byte) []byte {
	const half = 256
	c := g.flooder()
	b = g.fill(b[:transportStart], transportStart+half)
	if g.rand.percent(50) {
		c.ip(b, client, nf.UDP, half/8)
		return b
	}
	c.ports(b[transportStart:], client)
	be.PutUint32(b[transportStart+4:], 2*half<<16)
	c.ip(b, client, nf.UDP, moreFragments)
	return b
}
