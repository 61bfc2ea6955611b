package gen

import (
	"math"

	"github.com/chc-nfv/chc/pkg/nf"
)

const (
	maxLive  = 256
	maxBurst = 16
)

// campus is the healthy traffic: live flows that take turns, so that one turn of
// them all is a round trip. A flow that ends makes way for a new one.
type campus struct {
	live        []flow
	turn, burst int
	// width is how many flows are live at once.
	width int
	// packets and flows are what this round has yet to give to new flows.
	packets, flows int64

	pools, heavyPools   pools
	fresh               fresh
	heavy, vip, fullMSS share
}

// planCampus spreads a round's healthy packets over the preset's number of connections.
func (g *Generator) planCampus(packets int64) {
	c := &g.campus
	c.packets = packets
	c.flows = max(1, scale(g.opt.Packets, 2*g.preset.connections, g.preset.packets)+1) / 2
	c.flows = max(1, min(c.flows, packets/minTCP))
	// A turn must stay far below the 5 s after which silence counts as a failed connection.
	c.width = int(max(1, min(maxLive, c.flows/4, g.opt.Rate/(2*maxBurst))))
}

// comeAndGo writes the next packet of the flows that open and close.
func (g *Generator) comeAndGo(b []byte) []byte {
	c := &g.campus
	if c.turn >= len(c.live) {
		c.turn = 0
		// Growing by a few flows a turn keeps the trace from starting with a wall of SYNs.
		for n := 0; n < 8 && len(c.live) < c.width && c.flows > 0; n++ {
			c.live = append(c.live, g.open())
		}
	}
	f := &c.live[c.turn]
	b, more := g.next(f, b)
	c.burst++
	if more && c.burst < maxBurst {
		return b
	}
	if f.sent == f.packets {
		if c.flows > 0 {
			*f = g.open()
		} else {
			*f, c.live = c.live[len(c.live)-1], c.live[:len(c.live)-1]
		}
	}
	c.turn, c.burst = c.turn+1, 0
	return b
}

// open starts a flow. Its size is drawn around the mean of what is left, and the
// last flow takes the rest, so both of a round's totals come out exact.
func (g *Generator) open() flow {
	c := &g.campus
	proto, packets := nf.TCP, c.packets
	if spare := c.packets - c.flows*minTCP; c.flows > 1 {
		switch kind := g.rand.in(0, 99); {
		case g.preset.sizes == tiny:
			packets = minTCP + min(spare, g.rand.pareto(spare/c.flows))
		case kind < 30:
			proto, packets = nf.UDP, 2
		case kind < 32:
			proto, packets = nf.ICMP, 2*int64(g.rand.in(1, minTCP/2))
		default:
			packets = minTCP + min(spare, g.rand.pareto(spare*100/68/c.flows))
		}
	} else if packets < minTCP {
		proto = nf.ICMP
	}
	c.packets -= packets
	c.flows--

	heavy, pools := c.heavy.take(packets), &c.pools
	if heavy {
		pools = &c.heavyPools
	}
	f := flow{conn: g.dial(), proto: proto, packets: packets}
	switch proto {
	case nf.UDP:
		f.end[client], f.end[server].addr = pools.dns.next(g.opt.Seed)
		f.end[server].port = 53
	case nf.ICMP:
		f.end[client], f.end[server].addr = pools.ping.next(g.opt.Seed)
	default:
		if g.chooseService(&f, packets) {
			// With one server only, a pool would repeat connections.
			f.end[client] = c.fresh.next(heavy)
		} else {
			f.end[client], f.end[server].addr = pools.web.next(g.opt.Seed)
		}
	}
	if heavy {
		f.end[client].addr = heavyHost
	}
	return f
}

// dial returns a connection without endpoints.
func (g *Generator) dial() conn {
	a, b := g.rand.next(), g.rand.next()
	return conn{seq: [2]uint32{uint32(a), uint32(a >> 32)}, id: [2]uint16{uint16(b), uint16(b >> 16)}, mss: clampedMSS}
}

// chooseService decides what a TCP flow of about this many packets does. It
// reports whether it goes to the VIP; otherwise the server's address is still open.
func (g *Generator) chooseService(f *flow, packets int64) (vip bool) {
	f.sender, f.run = server, g.runLength()
	if g.campus.fullMSS.take(packets) {
		f.mss = fullMSS
	}
	switch {
	case g.campus.vip.take(1):
		addr := g.opt.VIP.Addr().As4()
		f.end[server] = endpoint{be.Uint32(addr[:]), g.opt.VIP.Port()}
		g.planted.VIPConnections++
		return true
	case g.preset.sizes != tiny && g.rand.percent(20):
		f.end[server].port = 80
	default:
		f.end[server].port = 443
		if g.rand.percent(15) {
			f.sender = client
		}
	}
	return false
}

// longLived writes the next packet of the Options.Flows connections. Each does
// its handshake in one go, since a turn of them all can take minutes.
func (g *Generator) longLived(b []byte) []byte {
	c := &g.campus
	if c.turn == g.opt.Flows {
		c.turn = 0
	}
	if c.turn == len(c.live) {
		f := flow{conn: g.dial(), proto: nf.TCP, packets: math.MaxInt64}
		f.end[client] = c.fresh.next(c.heavy.take(1))
		if !g.chooseService(&f, 1) {
			f.end[server].addr = nth(webServers, uint64(g.rand.in(0, serverCount-1)))
		}
		c.live = append(c.live, f)
	}
	f := &c.live[c.turn]
	b, _ = g.next(f, b)
	if f.sent >= int64(len(handshake)) {
		c.turn++
	}
	return b
}
