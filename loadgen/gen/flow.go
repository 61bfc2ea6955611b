package gen

import (
	"strconv"

	"github.com/chc-nfv/chc/pkg/nf"
)

// sizes is how a preset fills its TCP segments.
type sizes uint8

const (
	bulk   sizes = iota // long runs of full segments
	chatty              // short runs of mixed sizes
	tiny                // every frame is tinyFrame bytes
)

const (
	tinyFrame   = 64
	chattyFrame = 368
	// clampedMSS is the common firewall default that makes frames of 1,434 bytes.
	clampedMSS = 1380
	fullMSS    = 1460
	// minTCP is a handshake, a request, a response and a close.
	minTCP = 8
)

// A flow is one healthy connection: TCP, a DNS lookup, or a ping.
type flow struct {
	conn
	sent, packets int64
	proto         nf.Proto
	// sender is the end that sends most of the data; run is how many more
	// segments it sends before the other end acknowledges them.
	sender, run uint8
}

// next writes f's next packet into b. more is false when f now waits for the other end.
func (g *Generator) next(f *flow, b []byte) (_ []byte, more bool) {
	step := f.sent
	f.sent++
	from := int(step & 1)
	switch f.proto {
	case nf.UDP:
		return f.udp(lookup(b[:udpPayload], f.seq[client], from), from), false
	case nf.ICMP:
		return f.echo(append(b[:udpPayload], g.noise[:56]...), from, uint16(step/2+1)), false
	}
	b = b[:tcpPayload]
	switch left := f.packets - step; {
	case step < 3:
		return f.tcp(b, from, handshake[step]), step == 2
	case step == 3:
		return f.tcp(g.request(b, f), client, nf.PSH|nf.ACK), false
	case left <= 3:
		return f.tcp(b, int(left+1)&1, farewell[3-left]), false
	}
	from = int(f.sender)
	if f.run == 0 && step > 4 {
		f.run = g.runLength()
		return f.tcp(b, 1-from, nf.ACK), false
	}
	f.run--
	flags := nf.ACK
	if f.run == 0 {
		flags |= nf.PSH
	}
	return f.tcp(g.data(b, f, g.segmentSize(f), step == 4), from, flags), f.run > 0
}

// The flags that open and close a connection. The client goes first.
var (
	handshake = [3]nf.Flags{nf.SYN, nf.SYN | nf.ACK, nf.ACK}
	farewell  = [3]nf.Flags{nf.FIN | nf.ACK, nf.FIN | nf.ACK, nf.ACK}
)

func (g *Generator) runLength() uint8 {
	if g.preset.sizes == bulk {
		return uint8(g.rand.in(8, 40))
	}
	return uint8(g.rand.in(1, 5))
}

func (g *Generator) segmentSize(f *flow) int {
	switch g.preset.sizes {
	case bulk:
		return int(f.mss)
	case tiny:
		return tinyFrame - tcpPayload
	}
	// With a quarter of all packets bare ACKs, this puts the median at chattyFrame.
	const median = chattyFrame - tcpPayload
	switch n := g.rand.in(0, 99); {
	case n < 20:
		return g.rand.in(48, median)
	case n < 50:
		return median
	case n < 75:
		return g.rand.in(median, int(f.mss))
	}
	return int(f.mss)
}

func (g *Generator) request(b []byte, f *flow) []byte {
	switch {
	case g.preset.sizes == tiny:
		return g.data(b, f, tinyFrame-tcpPayload, false)
	case f.end[server].port == 443:
		return g.data(b, f, g.rand.in(100, 600), false)
	}
	b = strconv.AppendInt(append(b, "GET /files/"...), int64(g.rand.in(1, 99999)), 10)
	return append(b, " HTTP/1.1\r\nHost: www.example.com\r\nAccept: */*\r\n\r\n"...)
}

// data appends n bytes of payload: a TLS record on port 443, or else part of an HTTP response.
func (g *Generator) data(b []byte, f *flow, n int, first bool) []byte {
	end := len(b) + n
	if f.end[server].port == 443 {
		b = be.AppendUint16(append(b, 23, 3, 3), uint16(n-5))
	} else if first && g.preset.sizes != tiny {
		b = append(b, "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n"...)
	}
	return g.fill(b, end)
}

// fill extends b to end bytes with noise.
func (g *Generator) fill(b []byte, end int) []byte {
	return append(b, g.noise[g.rand.in(0, len(g.noise)-maxFrame):][:end-len(b)]...)
}

// lookup appends the DNS query with this number, or its answer.
func lookup(b []byte, n uint32, from int) []byte {
	b = be.AppendUint16(b, uint16(n))
	if from == client {
		b = append(b, 0x01, 0x00, 0, 1, 0, 0, 0, 0, 0, 0)
	} else {
		b = append(b, 0x81, 0x80, 0, 1, 0, 1, 0, 0, 0, 0)
	}
	host := uint64(n>>16) % serverCount
	b = strconv.AppendUint(append(b, 5, 'w'), 1000+host, 10)
	b = append(b, "\x07example\x03com\x00\x00\x01\x00\x01"...)
	if from == server {
		b = be.AppendUint32(append(b, 0xc0, 12, 0, 1, 0, 1, 0, 0, 1, 44, 0, 4), nth(webServers, host))
	}
	return b
}
