package farside

import "time"

// What a Recent is sure to keep. It never keeps more than twice as many, or twice as long.
const (
	MaxFlows = 1 << 20
	// Lifetime is longer than a NAT keeps an idle TCP connection (RFC 5382).
	Lifetime = 3 * time.Hour
)

// Recent is a map that forgets what has not been used for long. It has two
// generations, and drops the older when the newer is full or Lifetime old, so what
// it holds depends on nothing but the calls. The zero value is empty.
type Recent[K comparable, V any] struct {
	young, old map[K]V
	born       int64
}

// Advance moves the time on to now, in nanoseconds. An earlier time is ignored.
func (r *Recent[K, V]) Advance(now int64) {
	if now < r.born {
		return
	}
	age := uint64(now - r.born)
	if age >= 2*uint64(Lifetime) {
		r.turn()
	}
	if age >= uint64(Lifetime) {
		r.turn()
		r.born = now
	}
}

func (r *Recent[K, V]) turn() {
	clear(r.old)
	r.young, r.old = r.old, r.young
}

// Get returns the value of k, and counts as a use of it.
func (r *Recent[K, V]) Get(k K) (V, bool) {
	v, ok := r.young[k]
	if !ok {
		if v, ok = r.old[k]; ok {
			r.Put(k, v)
		}
	}
	return v, ok
}

// Put sets the value of k.
func (r *Recent[K, V]) Put(k K, v V) {
	if len(r.young) >= MaxFlows {
		r.turn()
	}
	if r.young == nil {
		r.young = map[K]V{}
	}
	r.young[k] = v
}

// Delete forgets k.
func (r *Recent[K, V]) Delete(k K) {
	delete(r.young, k)
	delete(r.old, k)
}
