package edge

import (
	"context"

	"github.com/chc-nfv/chc/internal/frame"
	"github.com/chc-nfv/chc/internal/packet"
	"github.com/chc-nfv/chc/pkg/nf"
)

const (
	// aheadBlocks is how far the reading may run ahead of the gateway.
	aheadBlocks = 4
	// spareBlocks bounds the blocks that are kept for reuse.
	spareBlocks = 256
)

// pump reads and parses a source on a goroutine of its own, so that a gateway never waits for input.
type pump struct {
	read  chan reading
	spare chan *packet.Block
}

type reading struct {
	block *packet.Block
	err   error
}

// newPump reads src until ctx ends. It calls finished when it has stopped.
func newPump(ctx context.Context, src frame.Source, inside nf.Prefixes, wake, finished func()) *pump {
	p := &pump{make(chan reading, aheadBlocks), make(chan *packet.Block, spareBlocks)}
	go func() {
		defer finished()
		for reader := packet.NewReader(src, inside); ; {
			var r reading
			select {
			case r.block = <-p.spare:
			default:
				r.block = &packet.Block{}
			}
			if r.err = reader.Read(r.block); r.err != nil {
				r.block = nil
			}
			select {
			case p.read <- r:
				wake()
			case <-ctx.Done():
				return
			}
			if r.err != nil {
				return
			}
		}
	}()
	return p
}

func (p *pump) Next() (*packet.Block, error) {
	select {
	case r := <-p.read:
		return r.block, r.err
	default:
		return nil, nil
	}
}

func (p *pump) Release(b *packet.Block) {
	select {
	case p.spare <- b:
	default:
	}
}
