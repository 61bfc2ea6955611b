package gen

import (
	"encoding/binary"
	"math/bits"

	"github.com/chc-nfv/chc/pkg/nf"
)

const (
	ipStart        = 14
	transportStart = ipStart + 20
	tcpPayload     = transportStart + 20
	udpPayload     = transportStart + 8
	maxFrame       = 1514

	dontFragment  = 0x4000
	moreFragments = 0x2000
)

// The two ends of a connection. The client is always inside.
const (
	client = 0
	server = 1
)

var (
	be = binary.BigEndian
	// ethernet holds the header of a frame from each end: the trace is taken
	// between two routers.
	ethernet = [2][ipStart]byte{
		client: {2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0},
		server: {2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 8, 0},
	}
	ttl = [2]byte{client: 63, server: 52}
)

// conn is what the two ends of a connection remember.
type conn struct {
	end [2]endpoint
	seq [2]uint32
	id  [2]uint16
	mss uint16
}

// checksum returns the Internet checksum of b, with sum added in.
func checksum(b []byte, sum uint64) uint16 {
	var carry uint64
	for ; len(b) >= 32; b = b[32:] {
		sum, carry = bits.Add64(sum, be.Uint64(b), carry)
		sum, carry = bits.Add64(sum, be.Uint64(b[8:]), carry)
		sum, carry = bits.Add64(sum, be.Uint64(b[16:]), carry)
		sum, carry = bits.Add64(sum, be.Uint64(b[24:]), carry)
	}
	sum = sum>>32 + sum&0xffffffff + carry
	for ; len(b) >= 2; b = b[2:] {
		sum += uint64(be.Uint16(b))
	}
	if len(b) == 1 {
		sum += uint64(b[0]) << 8
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}

// ip fills in the Ethernet and IP headers of the frame b, and returns the sum of
// its pseudo-header.
func (c *conn) ip(b []byte, from int, proto nf.Proto, fragment uint16) uint64 {
	copy(b, ethernet[from][:])
	h, src, dst := b[ipStart:transportStart], c.end[from].addr, c.end[1-from].addr
	c.id[from]++
	be.PutUint32(h, 0x4500<<16|uint32(len(b)-ipStart))
	be.PutUint32(h[4:], uint32(c.id[from])<<16|uint32(fragment))
	be.PutUint32(h[8:], uint32(ttl[from])<<24|uint32(proto)<<16)
	be.PutUint32(h[12:], src)
	be.PutUint32(h[16:], dst)
	be.PutUint16(h[10:], checksum(h, 0))
	return uint64(src) + uint64(dst) + uint64(proto) + uint64(len(b)-transportStart)
}

func (c *conn) ports(h []byte, from int) {
	be.PutUint16(h, c.end[from].port)
	be.PutUint16(h[2:], c.end[1-from].port)
}

// tcp makes a segment of b, whose payload is in place from tcpPayload on. It
// acknowledges all that the other end has sent.
func (c *conn) tcp(b []byte, from int, flags nf.Flags) []byte {
	used, words, window, ack := uint32(len(b)-tcpPayload), byte(5), uint16(2048), c.seq[1-from]
	if flags.Has(nf.SYN) {
		b = append(b, 2, 4, byte(c.mss>>8), byte(c.mss), 1, 3, 3, 7) // MSS and window scale
		words, window = 7, 64240
	}
	if flags&(nf.SYN|nf.FIN) != 0 {
		used++
	}
	if flags.Has(nf.RST) {
		window = 0
	}
	if !flags.Has(nf.ACK) {
		ack = 0
	}
	h := b[transportStart:]
	c.ports(h, from)
	be.PutUint32(h[4:], c.seq[from])
	be.PutUint32(h[8:], ack)
	h[12], h[13] = words<<4, byte(flags)
	be.PutUint16(h[14:], window)
	be.PutUint32(h[16:], 0)
	be.PutUint16(h[16:], checksum(h, c.ip(b, from, nf.TCP, dontFragment)))
	c.seq[from] += used
	return b
}

// udp makes a datagram of b, whose payload is in place from udpPayload on.
func (c *conn) udp(b []byte, from int) []byte {
	h := b[transportStart:]
	c.ports(h, from)
	be.PutUint32(h[4:], uint32(len(h))<<16)
	sum := checksum(h, c.ip(b, from, nf.UDP, 0))
	if sum == 0 {
		sum = 0xffff
	}
	be.PutUint16(h[6:], sum)
	return b
}

// echo makes an ICMP echo request or reply of b, as udp does a datagram.
func (c *conn) echo(b []byte, from int, seq uint16) []byte {
	h := b[transportStart:]
	be.PutUint32(h, uint32(1-from)*8<<24)
	be.PutUint16(h[4:], c.end[client].port)
	be.PutUint16(h[6:], seq)
	be.PutUint16(h[2:], checksum(h, 0))
	c.ip(b, from, nf.ICMP, dontFragment)
	return b
}
