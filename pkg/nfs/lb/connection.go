package lb

import (
	"slices"

	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/flow"
)

// backendFlow is a connection as its backend sees it. It has the state and the
// timer because replies, the bulk of the traffic, then need no other row. It counts
// as active until it is closed.
type backendFlow struct {
	VIP   nf.Endpoint `json:"vip"`
	State flow.State  `json:"state"`
}

func (b *balancer) request(c *nf.Context, p *nf.Packet, service uint32) nf.Verdict {
	backend, known := b.connections.Peek(c, flow.Key{Src: p.Src, Dst: p.Dst, Proto: p.Proto})
	if !known {
		if p.Is(nf.ICMPError) || p.Flags.Has(nf.RST) {
			return b.noConnection
		}
		return b.connect(c, p, service)
	}
	if !p.Is(nf.ICMPError) {
		key := flow.Key{Src: p.Src, Dst: backend, Proto: p.Proto}
		e, _ := b.flows.Get(c, key)
		if moves(p, e.Value.State, backend, b.live[service]) {
			// The old row stays for a while, for replies that are on their way.
			b.advance(c, key, e, flow.Reset)
			return b.connect(c, p, service)
		}
		b.advance(c, key, e, e.Value.State.FromClient(p.Flags))
		b.countBytes(c, backend, p)
	}
	p.SetDst(backend)
	return nf.Pass
}

// moves reports whether a request on a known tuple needs a new choice of backend.
func moves(p *nf.Packet, state flow.State, backend nf.Endpoint, live []nf.Endpoint) bool {
	if p.Proto == nf.TCP {
		return flow.Opens(p.Flags) && (state.Closed() || !state.Established() && !slices.Contains(live, backend))
	}
	// The fragments of one datagram stay together.
	return !p.Is(nf.LaterFragment) && len(live) > 0 && (state.Closed() || !slices.Contains(live, backend))
}

// connect gives p's connection a backend.
func (b *balancer) connect(c *nf.Context, p *nf.Packet, service uint32) nf.Verdict {
	// Nothing can undo the choice, so see first that its row will fit. The other
	// table has no more rows than this one.
	atVIP := flow.Key{Src: p.Src, Dst: p.Dst, Proto: p.Proto}
	room, ok := b.flows.Insert(c, atVIP, nf.Forever)
	if !ok {
		return b.full
	}
	room.Delete()

	// A backend could not tell two connections from one client endpoint apart.
	ask, key := request{Service: service}, atVIP
	for i, backend := range b.live[service] {
		key.Dst = backend
		if other, ok := b.flows.Peek(c, key); ok && other.VIP != p.Dst {
			ask.Avoid |= 1 << i
		}
	}
	if key.Dst = b.pick.CallLast(c, p.Dst, ask); key.Dst == (nf.Endpoint{}) {
		return b.noBackend
	}

	state := flow.State(0).FromClient(p.Flags)
	e, _ := b.flows.Insert(c, key, b.timeouts.For(p.Proto, state))
	*e.Value = backendFlow{p.Dst, state}
	choice, _ := b.connections.Insert(c, atVIP, nf.Forever)
	*choice.Value = key.Dst
	b.counters[key.Dst].connections.Add(c, 1)
	b.countBytes(c, key.Dst, p)
	p.SetDst(key.Dst)
	return nf.Pass
}

func (b *balancer) reply(c *nf.Context, p *nf.Packet) nf.Verdict {
	key := flow.Key{Src: p.Dst, Dst: p.Src, Proto: p.Proto}
	e, ok := b.flows.Get(c, key)
	if !ok {
		return nf.Pass
	}
	if !p.Is(nf.ICMPError) {
		b.advance(c, key, e, e.Value.State.FromServer(p.Flags))
		b.countBytes(c, p.Src, p)
	}
	p.SetSrc(e.Value.VIP)
	return nf.Pass
}

// advance sets a flow's state and timer, and keeps its backend's count in step.
func (b *balancer) advance(c *nf.Context, key flow.Key, e nf.Entry[backendFlow], next flow.State) {
	if next.Closed() != e.Value.State.Closed() {
		change := backendLoad{key.Dst, 1}
		if next.Closed() {
			change.Active = -1
		}
		b.add.Send(c, e.Value.VIP, change)
	}
	e.Value.State = next
	e.Keep(b.timeouts.For(key.Proto, next))
}

func (b *balancer) expire(c *nf.Context, key flow.Key, e nf.Entry[backendFlow]) {
	if !e.Value.State.Closed() {
		b.add.Send(c, e.Value.VIP, backendLoad{key.Dst, -1})
	}
	choice, ok := b.connections.Get(c, flow.Key{Src: key.Src, Dst: e.Value.VIP, Proto: key.Proto})
	if ok && *choice.Value == key.Dst {
		choice.Delete()
	}
}
