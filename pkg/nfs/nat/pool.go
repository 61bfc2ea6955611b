package nat

import (
	"fmt"
	"math/bits"

	"github.com/chc-nfv/chc/internal/notation"
	"github.com/chc-nfv/chc/pkg/nf"
)

// pool has a bit for each port of one class, address and protocol, set while the
// port is taken. Bit i is port i*nf.Classes + class. Taking a port costs the same
// however full the pool is.
type pool [1 << 16 / nf.Classes / 64]uint64

// poolOf returns the key of the pool that holds a port: the class stands as the port.
func poolOf(s socket) socket {
	s.At.Port %= nf.Classes
	return s
}

// take picks evenly among the free ports of a class that are within ports.
func (p *pool) take(class uint16, ports notation.PortRange, random uint64) (port uint16, ok bool) {
	from := (int(ports.First) - int(class) + nf.Classes - 1) / nf.Classes
	to := (int(ports.Last) - int(class) + nf.Classes) / nf.Classes
	var free pool
	for w := range p {
		free[w] = ^p[w] & below(to-64*w) &^ below(from-64*w)
	}
	count := free.count()
	if count == 0 {
		return 0, false
	}
	w, skip := 0, int(random%uint64(count))
	for ; skip >= bits.OnesCount64(free[w]); w++ {
		skip -= bits.OnesCount64(free[w])
	}
	for range skip {
		free[w] &= free[w] - 1
	}
	bit := bits.TrailingZeros64(free[w])
	p[w] |= 1 << bit
	return uint16(64*w+bit)*nf.Classes + class, true
}

// below returns a word with the bits below n set.
func below(n int) uint64 { return 1<<max(n, 0) - 1 }

func (p *pool) release(port uint16) {
	i := port / nf.Classes
	p[i/64] &^= 1 << (i % 64)
}

func (p *pool) count() (n int) {
	for _, w := range p {
		n += bits.OnesCount64(w)
	}
	return n
}

func (p *pool) MarshalJSON() ([]byte, error) { return fmt.Appendf(nil, `{"taken":%d}`, p.count()), nil }
