package chain

import "github.com/chc-nfv/chc/pkg/nf"

type graph struct{}

// Route says where a packet goes when it leaves from, an NF's index or Entry: the
// next NF on its path or Exit, and a bit for each tap that gets a copy.
func (c *Chain) Route(from int, p *nf.Packet) (next int, taps uint64) { panic("not written") }

// Feeders lists, in order, the places from which Route can send a packet to the
// NF or Exit to. It is never empty.
func (c *Chain) Feeders(to int) []int { panic("not written") }

// Always reports whether Route sends every packet that leaves from to to.
func (c *Chain) Always(from, to int) bool { panic("not written") }

// Downstream reports whether a packet can reach NF b after NF a saw it.
func (c *Chain) Downstream(a, b int) bool { panic("not written") }
