package firewall

import (
	"bytes"

	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/flow"
)

// connection is a flow that the rules allowed. Its key has the lower endpoint
// first, so that one look finds it from either direction.
type connection struct {
	State flow.State `json:"state"`
	// Reversed says that the client is the key's second endpoint.
	Reversed bool `json:"reversed"`
}

func keyOf(src, dst nf.Endpoint, proto nf.Proto) (key flow.Key, reversed bool) {
	if order := bytes.Compare(src.Addr[:], dst.Addr[:]); order > 0 || order == 0 && src.Port > dst.Port {
		return flow.Key{Src: dst, Dst: src, Proto: proto}, true
	}
	return flow.Key{Src: src, Dst: dst, Proto: proto}, false
}

// scope keys traffic between the sides by its inside endpoint alone, so that an
// inside client's request to a VIP and the backend's reply meet.
func (f *firewall) scope(a, b nf.Endpoint) nf.Key {
	switch aInside := f.inside.Contains(a.Addr); {
	case aInside == f.inside.Contains(b.Addr):
		return nf.ConnKey(a, b)
	case aInside:
		return nf.EndpointKey(a)
	}
	return nf.EndpointKey(b)
}

func (f *firewall) track(c *nf.Context, p *nf.Packet) nf.Verdict {
	var reversed bool
	e, known := flow.FindServer(c, p.Src, func(src nf.Endpoint) (nf.Entry[connection], bool) {
		var key flow.Key
		key, reversed = keyOf(src, p.Dst, p.Proto)
		return f.connections.Get(c, key)
	})
	switch {
	case !known || flow.Opens(p.Flags) && e.Value.State.Closed():
		return f.admit(c, p)
	case p.Is(nf.ICMPError):
		return nf.Pass
	case reversed == e.Value.Reversed:
		e.Value.State = e.Value.State.FromClient(p.Flags)
	default:
		e.Value.State = e.Value.State.FromServer(p.Flags)
	}
	e.Keep(f.Timeouts.For(p.Proto, e.Value.State))
	return nf.Pass
}

// admit judges a packet that belongs to no connection, and starts one if it may pass.
func (f *firewall) admit(c *nf.Context, p *nf.Packet) nf.Verdict {
	if f.answersAllowed(c, p) {
		return nf.Pass
	}
	verdict := f.judge(flow.Key{Src: p.Src, Dst: p.Dst, Proto: p.Proto}, p.Traits)
	if verdict != nf.Pass || p.Is(nf.ICMPError|nf.Broadcast) || p.Flags.Has(nf.RST) || p.Is(nf.LaterFragment) && !p.Is(nf.HasPorts) {
		return verdict
	}
	key, reversed := keyOf(p.Src, p.Dst, p.Proto)
	state := flow.State(0).FromClient(p.Flags)
	if e, ok := f.connections.Insert(c, key, f.Timeouts.For(p.Proto, state)); ok {
		*e.Value = connection{state, reversed}
	}
	return nf.Pass
}

// answersAllowed covers a backend's reply whose request went to another bucket, as
// when the client is outside. It passes if the rules allow that request.
func (f *firewall) answersAllowed(c *nf.Context, p *nf.Packet) bool {
	if flow.Opens(p.Flags) || p.Proto != nf.TCP && p.Proto != nf.UDP {
		return false
	}
	for _, front := range c.Fronts(p.Src) {
		request, traits := flow.Key{Src: p.Dst, Dst: front, Proto: p.Proto}, nf.HasPorts
		if f.inside.Contains(p.Dst.Addr) {
			traits |= nf.FromInside
		}
		if f.scope(request.Src, request.Dst) != f.scope(p.Src, p.Dst) && f.judge(request, traits) == nf.Pass {
			return true
		}
	}
	return false
}
