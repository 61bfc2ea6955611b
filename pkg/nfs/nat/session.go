package nat

import (
	"math/bits"

	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/flow"
)

// sessionOf returns the key of a session. A mapping lasts until its last session
// ends. Each TCP connection has its own, since they close one by one; other flows
// share one as far as the filtering allows.
func (n *nat) sessionOf(inside socket, remote nf.Endpoint) pair {
	key := pair{inside, narrow(remote)}
	switch {
	case inside.Proto == nf.TCP:
		return key
	case n.byAddress:
		return key.peer()
	}
	return pair{Inside: inside}
}

// begin makes a session, and its mapping if need be. Nothing is ever evicted for it.
func (n *nat) begin(c *nf.Context, key pair, p *nf.Packet) (nf.Entry[session], nf.Verdict) {
	e, ok := n.sessions.Insert(c, key, nf.Forever)
	if !ok {
		return e, n.full
	}
	public, ok := n.mappings.Peek(c, key.Inside)
	if !ok {
		var verdict nf.Verdict
		if public, verdict = n.allocate(c, key.Inside); verdict != nf.Pass {
			e.Delete()
			return e, verdict
		}
		n.log(c, "start", key.Inside, public)
	}
	e.Value.Public = public

	// These tables have no more rows than mappings and sessions, so there is room.
	o, _ := n.owners.Insert(c, socket{public, p.Proto}, nf.Forever)
	o.Value.Inside = key.Inside.At
	o.Value.Sessions++
	if p.Proto == nf.TCP {
		o.Value.Unanswered++
	}
	if n.byAddress {
		peer, _ := n.peers.Insert(c, key.peer(), nf.Forever)
		*peer.Value++
	}
	return e, nf.Pass
}

// allocate maps an inside socket to a random free port at its host's public address.
func (n *nat) allocate(c *nf.Context, inside socket) (public endpoint, _ nf.Verdict) {
	mapping, ok := n.mappings.Insert(c, inside, nf.Forever)
	if !ok {
		return public, n.full
	}
	from := poolOf(socket{endpoint{n.pairedWith(inside.At.Addr), inside.At.Port}, inside.Proto})
	ports, _ := n.pools.Insert(c, from, nf.Forever) // there are no more pools than mappings
	port, ok := ports.Value.take(from.At.Port, n.Ports, c.Rand())
	if !ok {
		mapping.Delete()
		return public, n.noPort
	}
	n.portsInUse.Add(c, 1)
	*mapping.Value = endpoint{from.At.Addr, port}
	return *mapping.Value, nf.Pass
}

// pairedWith returns a host's public address. Fibonacci hashing spreads
// consecutive hosts evenly.
func (n *nat) pairedWith(host [4]byte) [4]byte {
	i, _ := bits.Mul64(uint64(number(host))*0x9e3779b97f4a7c15, uint64(len(n.public)))
	return address(n.public[i])
}

// advance sets a session's state, and keeps its owner's count in step.
func (n *nat) advance(c *nf.Context, proto nf.Proto, s *session, next flow.State) {
	if proto == nf.TCP && next.Answered() != s.State.Answered() {
		o, _ := n.owners.Get(c, socket{s.Public, proto})
		if next.Answered() {
			o.Value.Unanswered--
		} else {
			o.Value.Unanswered++
		}
	}
	s.State = next
}

// end undoes begin, when a session's time is up.
func (n *nat) end(c *nf.Context, key pair, e nf.Entry[session]) {
	if n.byAddress {
		peer, _ := n.peers.Get(c, key.peer())
		if *peer.Value--; *peer.Value == 0 {
			peer.Delete()
		}
	}
	public := socket{e.Value.Public, key.Inside.Proto}
	o, _ := n.owners.Get(c, public)
	if public.Proto == nf.TCP && !e.Value.State.Answered() {
		o.Value.Unanswered--
	}
	if o.Value.Sessions--; o.Value.Sessions > 0 {
		return
	}
	o.Delete()
	mapping, _ := n.mappings.Get(c, key.Inside)
	mapping.Delete()
	ports, _ := n.pools.Get(c, poolOf(public))
	if ports.Value.release(public.At.Port); *ports.Value == (pool{}) {
		ports.Delete()
	}
	n.portsInUse.Add(c, -1)
	n.log(c, "end", key.Inside, public.At)
}

func (n *nat) log(c *nf.Context, event string, inside socket, public endpoint) {
	if n.Log {
		src := inside.At.wide()
		c.Alert(nf.Alert{
			Type: "nat", Host: src.Addr, Src: src, Dst: public.wide(), Proto: inside.Proto,
			Details: map[string]string{"event": event, "inside": src.String(), "public": public.wide().String()},
		})
	}
}
