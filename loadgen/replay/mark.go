package replay

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/chc-nfv/chc/pkg/nf"
)

// markBytes is how much of each end of a payload goes into a mark.
const markBytes = 32

// markOf hashes what a chain leaves alone when it rewrites addresses, ports, TTL
// and options, so that a packet is recognised without anything being added to it.
// Several packets may have the same mark.
func markOf(k parsed) uint64 {
	ip := k.layout.IP(k.frame)
	if ip == nil {
		return xxhash.Sum64(k.frame.Data)
	}
	b := binary.LittleEndian.AppendUint32(make([]byte, 0, 32+2*markBytes), k.Len)
	var rest []byte
	if k.Is(nf.IPv4) {
		b, rest = append(b, ip[4:8]...), ip[min(20, len(ip)):] // identification and fragment offset
	} else {
		b, rest = append(b, ip[2:4]...), ip[min(40, len(ip)):] // flow label
	}
	if !k.Is(nf.LaterFragment) {
		b = binary.LittleEndian.AppendUint64(b, uint64(k.Seq)<<32|uint64(k.Ack))
		b, rest = append(b, byte(k.Proto), byte(k.Flags), k.ICMPType), k.layout.Payload(k.frame)
		echo := k.Is(nf.HasPorts) && !k.Is(nf.ICMPError) && (k.Proto == nf.ICMP || k.Proto == nf.ICMPv6)
		if end := int(k.Len - k.PayloadLen); echo && end <= len(ip) {
			b = append(b, ip[end-2:end]...) // sequence number
		}
	}
	n := min(len(rest), markBytes)
	return xxhash.Sum64(append(append(b, rest[:n]...), rest[len(rest)-n:]...))
}
