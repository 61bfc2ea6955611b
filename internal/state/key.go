package state

// Key is the value of a scope for one packet.
type Key struct {
	a, b, c, d uint64
	ports      uint32
	class      bool
}

// NewKey makes a key of up to two addresses and two ports.
func NewKey(a, b, c, d uint64, ports uint32) Key { return Key{a: a, b: b, c: c, d: d, ports: ports} }

// ClassKey makes a key that hashes to n.
func ClassKey(n uint) Key { return Key{a: uint64(n), class: true} }

// Hash is keyed on the chain's seed. Stored rows carry the buckets that it gave,
// so it is part of the stored format.
func (k Key) Hash(seed uint64) uint64 {
	if k.class {
		return k.a
	}
	return Mix(Mix(k.a^seed, k.b+seed)^uint64(k.ports), Mix(k.c+seed, k.d^seed)) >> 8
}
