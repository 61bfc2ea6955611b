package nf

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
)

// Addr is an IPv4 or IPv6 address. Unlike netip.Addr it holds no pointer, so it
// can be kept in state. IPv4 is in its IPv4-mapped form; the zero Addr is "::".
type Addr [16]byte

// AddrFrom converts a netip.Addr.
func AddrFrom(a netip.Addr) Addr { return a.As16() }

// AddrFrom4 returns the IPv4 address with these bytes.
func AddrFrom4(b [4]byte) Addr {
	return Addr{10: 0xff, 11: 0xff, 12: b[0], 13: b[1], 14: b[2], 15: b[3]}
}

// IP converts a to a netip.Addr.
func (a Addr) IP() netip.Addr { return netip.AddrFrom16(a).Unmap() }

// Is4 reports whether a is an IPv4 address.
func (a Addr) Is4() bool {
	return binary.LittleEndian.Uint64(a[:]) == 0 && binary.LittleEndian.Uint32(a[8:]) == 0xffff0000
}

// As4 returns the bytes of an IPv4 address.
func (a Addr) As4() [4]byte { return [4]byte(a[12:]) }

// String writes a as netip does: 192.0.2.1 or 2001:db8::1.
func (a Addr) String() string { return a.IP().String() }

// MarshalText writes a as String does.
func (a Addr) MarshalText() ([]byte, error) { return a.IP().MarshalText() }

// UnmarshalText reads an address such as 192.0.2.1 or 2001:db8::1.
func (a *Addr) UnmarshalText(text []byte) error {
	ip, err := netip.ParseAddr(string(text))
	if err != nil || ip.Zone() != "" {
		return fmt.Errorf("%q is not an IP address such as 192.0.2.1", text)
	}
	*a = AddrFrom(ip)
	return nil
}

// Endpoint is an address and a port.
type Endpoint struct {
	Addr Addr
	Port uint16
}

// EndpointFrom converts a netip.AddrPort.
func EndpointFrom(a netip.AddrPort) Endpoint { return Endpoint{AddrFrom(a.Addr()), a.Port()} }

// AddrPort converts e to a netip.AddrPort.
func (e Endpoint) AddrPort() netip.AddrPort { return netip.AddrPortFrom(e.Addr.IP(), e.Port) }

// String writes e as netip does: 192.0.2.1:80 or [2001:db8::1]:80.
func (e Endpoint) String() string { return e.AddrPort().String() }

// MarshalText writes e as String does.
func (e Endpoint) MarshalText() ([]byte, error) { return e.AddrPort().MarshalText() }

// UnmarshalText reads an endpoint such as 192.0.2.1:80 or [2001:db8::1]:80.
func (e *Endpoint) UnmarshalText(text []byte) error {
	a, err := netip.ParseAddrPort(string(text))
	if err != nil || a.Addr().Zone() != "" {
		return fmt.Errorf("%q is not an address with a port up to 65535, such as 192.0.2.1:80 or [2001:db8::1]:80", text)
	}
	*e = EndpointFrom(a)
	return nil
}

// Prefix is a range of addresses. An IPv6 prefix never contains an IPv4 address.
type Prefix struct {
	hi, lo, maskHi, maskLo uint64
	prefix                 netip.Prefix
}

// PrefixFrom converts a netip.Prefix.
func PrefixFrom(p netip.Prefix) Prefix {
	p = p.Masked()
	a, bits := p.Addr().As16(), uint(max(p.Bits(), 0))
	if p.Addr().Is4() {
		bits += 96
	}
	return Prefix{
		hi: binary.BigEndian.Uint64(a[:]), lo: binary.BigEndian.Uint64(a[8:]),
		maskHi: ^(^uint64(0) >> bits), maskLo: ^(^uint64(0) >> (max(bits, 64) - 64)),
		prefix: p,
	}
}

// IP converts p to a netip.Prefix.
func (p Prefix) IP() netip.Prefix { return p.prefix }

// Contains reports whether a is in p.
func (p Prefix) Contains(a Addr) bool { return p.contains(a) }

// contains spares a search of Prefixes the copy of each.
func (p *Prefix) contains(a Addr) bool {
	return binary.BigEndian.Uint64(a[8:])&p.maskLo == p.lo && binary.BigEndian.Uint64(a[:])&p.maskHi == p.hi &&
		a.Is4() == p.prefix.Addr().Is4()
}

// String writes p as netip does: 10.0.0.0/8.
func (p Prefix) String() string { return p.prefix.String() }

// MarshalText writes p as String does.
func (p Prefix) MarshalText() ([]byte, error) { return p.prefix.MarshalText() }

// UnmarshalText reads a prefix such as 10.0.0.0/8, or a bare address.
func (p *Prefix) UnmarshalText(text []byte) error {
	s := string(text)
	if a, err := netip.ParseAddr(s); err == nil && !strings.Contains(s, "%") {
		*p = PrefixFrom(netip.PrefixFrom(a.Unmap(), a.Unmap().BitLen()))
		return nil
	}
	parsed, err := netip.ParsePrefix(s)
	if err != nil || parsed.Addr().Is4In6() {
		return fmt.Errorf("%q is not a prefix such as 10.0.0.0/8", s)
	}
	if parsed != parsed.Masked() {
		return fmt.Errorf("%q is ambiguous: write %v for the network or %v for the host", s, parsed.Masked(), parsed.Addr())
	}
	*p = PrefixFrom(parsed)
	return nil
}

// Prefixes is a set of address ranges.
type Prefixes []Prefix

// Contains reports whether a is in any of ps.
func (ps Prefixes) Contains(a Addr) bool {
	for i := range ps {
		if ps[i].contains(a) {
			return true
		}
	}
	return false
}
