package replay

import (
	"bytes"
	"cmp"
	"time"

	"github.com/chc-nfv/chc/loadgen/internal/farside"
	"github.com/chc-nfv/chc/pkg/nf"
)

// maxIdle is the pause after which a flow is opened anew, since the chain may have
// forgotten its translation.
const maxIdle = 20 * time.Second

type flowState uint8

const (
	unopened flowState = iota
	// asking flows have sent their first packet, which has not come out yet.
	asking
	admitted
	rejected
)

// flow is both directions of a connection in the trace.
type flow struct {
	// opener is the direction of its first packet, and left the ends with which
	// that direction leaves the chain.
	opener farside.Flow
	left   farside.Ends
	state  flowState
	// bySYN and fromInside describe the first packet.
	bySYN, fromInside bool
	// questions counts the packets that were sent while it was asking and are in flight.
	questions int32
	// used is when the opener last sent.
	used time.Duration
	// held waits for the translation: a reply, and all that follows it.
	held []parsed
}

// keyOf returns the same flow for both directions.
func keyOf(p *nf.Packet) farside.Flow {
	f := farside.FlowOf(p)
	if cmp.Or(bytes.Compare(p.Src.Addr[:], p.Dst.Addr[:]), cmp.Compare(p.Src.Port, p.Dst.Port)) > 0 {
		return f.Reverse()
	}
	return f
}

type action uint8

const (
	send action = iota
	hold
	withhold
)

// next decides what the hosts of a flow do with its next packet, which may have been held.
func (f *flow) next(p *nf.Packet, held bool, now time.Duration) action {
	forward := farside.FlowOf(p) == f.opener
	syn := p.Proto == nf.TCP && p.Flags&(nf.SYN|nf.ACK) == nf.SYN
	opens := true
	switch f.state {
	case unopened:
	case asking:
		if !forward {
			return hold
		}
		opens = false
	case admitted:
		opens = forward && (syn || now-f.used > maxIdle && !p.Is(nf.ICMPError))
	case rejected:
		// Nobody answers what never came, or goes on without a handshake. But a
		// trace may begin in mid-flow, with a packet from outside.
		turns := !forward && !f.fromInside && p.Is(nf.FromInside)
		if !syn && (f.bySYN || !forward && !turns) {
			return withhold
		}
		// Packets that waited for the refusal share it. If each asked again, each
		// would hold the rest for another timeout.
		opens = turns || !held
	}
	if opens {
		f.opener, f.state, f.bySYN, f.fromInside = farside.FlowOf(p), asking, syn, p.Is(nf.FromInside)
	}
	if opens || forward {
		f.used = now
	}
	return send
}
