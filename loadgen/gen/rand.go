package gen

import "math/bits"

// random is SplitMix64. All draws are in integers, so that a seed gives the same
// trace on every platform and with every version of Go.
type random uint64

func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (r *random) next() uint64 {
	*r += 0x9e3779b97f4a7c15
	return mix(uint64(*r))
}

// in returns a number from lo to hi, both included.
func (r *random) in(lo, hi int) int {
	n, _ := bits.Mul64(r.next(), uint64(hi-lo+1))
	return lo + int(n)
}

func (r *random) percent(p int) bool { return r.in(0, 99) < p }

// pareto draws from a Pareto distribution of shape 1 with the given mean, cut
// off at 1,024 times its least value.
func (r *random) pareto(mean int64) int64 {
	const top, scale = 1 << 20, 151_130 // top / ln(1024), less the part cut off
	u := int64(r.in(top>>10, top))
	return (mean*scale + int64(r.in(0, int(u-1)))) / u
}

// share deals out a fraction of a growing total by keeping count, so that even a
// short trace comes close to it.
type share struct{ perMillion, taken, total int64 }

func shareOf(fraction float64) share { return share{perMillion: int64(fraction * 1e6)} }

// take adds n to the total and reports whether it falls to the share.
func (s *share) take(n int64) bool {
	s.total += n
	if s.taken+(n+1)/2 > scale(s.total, s.perMillion, 1e6) {
		return false
	}
	s.taken += n
	return true
}

// scale returns n * num / den, without overflow in the product.
func scale(n, num, den int64) int64 {
	hi, lo := bits.Mul64(uint64(n), uint64(num))
	q, _ := bits.Div64(hi%uint64(den), lo, uint64(den))
	return int64(q)
}
