// Package setting holds the kinds of setting that several built-in NFs have.
package setting

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/flow"
)

const maxDuration = 365 * 24 * time.Hour

// Duration checks a time to live.
func Duration(s *nf.Setup, key string, d time.Duration) {
	if d <= 0 || d > maxDuration {
		s.Refuse(key, "must be above 0 and at most %v, not %v", maxDuration, d)
	}
}

// Timeouts checks the settings below "timeouts".
func Timeouts(s *nf.Setup, t flow.Timeouts) {
	Duration(s, "timeouts.tcp_established", t.TCPEstablished)
	Duration(s, "timeouts.tcp_transitory", t.TCPTransitory)
	Duration(s, "timeouts.udp", t.UDP)
	Duration(s, "timeouts.icmp", t.ICMP)
}

// PortRange is one port, or a range such as 6660-6669.
type PortRange struct{ First, Last uint16 }

// Contains reports whether port is in r.
func (r PortRange) Contains(port uint16) bool { return r.First <= port && port <= r.Last }

// MarshalText writes r as a chain file has it.
func (r PortRange) MarshalText() ([]byte, error) {
	if r.First == r.Last {
		return fmt.Append(nil, r.First), nil
	}
	return fmt.Appendf(nil, "%d-%d", r.First, r.Last), nil
}

// UnmarshalText reads a port or a range.
func (r *PortRange) UnmarshalText(text []byte) error {
	from, to, isRange := strings.Cut(string(text), "-")
	if !isRange {
		to = from
	}
	first, errFirst := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, errLast := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if errFirst != nil || errLast != nil {
		return fmt.Errorf("%q is not a port up to 65535, or a range such as 1024-65535", text)
	}
	if first > last {
		return fmt.Errorf("%q runs backwards: write %d-%d", text, last, first)
	}
	*r = PortRange{uint16(first), uint16(last)}
	return nil
}

// Ports is a set of ports.
type Ports []PortRange

// Contains reports whether port is in any of ps.
func (ps Ports) Contains(port uint16) bool {
	for _, r := range ps {
		if r.Contains(port) {
			return true
		}
	}
	return false
}

// Blocker puts addresses on a firewall's block list.
type Blocker struct {
	feed nf.Feed
	ttl  time.Duration
	on   bool
}

// NewBlocker takes the settings "block" and "block_for". With no firewall's name
// the Blocker does nothing.
func NewBlocker(s *nf.Setup, firewall string, ttl time.Duration) Blocker {
	Duration(s, "block_for", ttl)
	if firewall == "" {
		return Blocker{}
	}
	return Blocker{nf.NewFeed(s, "block", firewall, "blocked"), ttl, true}
}

// Block reports whether there was a firewall to tell.
func (b Blocker) Block(c *nf.Context, host nf.Addr) bool {
	if b.on {
		b.feed.Put(c, host.String(), "", b.ttl)
	}
	return b.on
}
