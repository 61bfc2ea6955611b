package scrubber

import (
	"encoding/binary"
	"math/bits"

	"github.com/chc-nfv/chc/pkg/nf"
)

const (
	ipv4Header, ipv6Header, minTCPHeader = 20, 40, 20

	hopByHop, routing, fragment, destination = 0, 43, 44, 60
	optionEnd, optionNop, optionMSS          = 0, 1, 2
)

var be = binary.BigEndian

// raiseTTL reports whether it changed ip.
func raiseTTL(ip []byte, ttl uint8) bool {
	switch {
	case len(ip) >= ipv4Header && ip[0]>>4 == 4 && ip[8] < ttl:
		old := be.Uint16(ip[8:])
		ip[8] = ttl
		mend(ip[10:], old, be.Uint16(ip[8:]))
	case len(ip) >= ipv6Header && ip[0]>>4 == 6 && ip[7] < ttl:
		ip[7] = ttl
	default:
		return false
	}
	return true
}

// tcpHeader returns ip's TCP header with its options, or nil. It does not look
// behind an authentication header, which an edit would break.
func tcpHeader(ip []byte) []byte {
	if len(ip) < ipv4Header {
		return nil
	}
	next, at := ip[9], int(ip[0]&0xf)*4
	if ip[0]>>4 == 6 {
		next, at = ip[6], ipv6Header
		for at+8 <= len(ip) && (next == hopByHop || next == routing || next == fragment || next == destination) {
			size := 8
			if next != fragment {
				size += 8 * int(ip[at+1])
			}
			next, at = ip[at], at+size
		}
	}
	if nf.Proto(next) != nf.TCP || at+minTCPHeader > len(ip) {
		return nil
	}
	return ip[at:min(at+int(ip[at+12]>>4)*4, len(ip))]
}

// clampMSS lowers every MSS option above limit, and reports whether there was one.
func clampMSS(tcp []byte, limit uint16) (changed bool) {
	for at := minTCPHeader; at+4 <= len(tcp) && tcp[at] != optionEnd; {
		kind, size := tcp[at], int(tcp[at+1])
		if kind == optionNop {
			size = 1
		} else if size < 2 {
			break
		}
		if old, mss := be.Uint16(tcp[at+2:]), limit; kind == optionMSS && size == 4 && old > limit {
			be.PutUint16(tcp[at+2:], mss)
			if at%2 == 1 { // the value straddles two words of the sum
				old, mss = bits.ReverseBytes16(old), bits.ReverseBytes16(mss)
			}
			mend(tcp[16:], old, mss)
			changed = true
		}
		at += size
	}
	return changed
}

// mend updates a checksum for one changed word (RFC 1624, equation 3). A checksum
// that was wrong stays wrong.
func mend(checksum []byte, before, after uint16) {
	sum := uint32(^be.Uint16(checksum)) + uint32(^before) + uint32(after)
	sum = sum&0xffff + sum>>16
	be.PutUint16(checksum, ^uint16(sum+sum>>16))
}
