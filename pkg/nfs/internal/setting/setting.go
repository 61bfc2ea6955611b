// Package setting holds the kinds of setting that several built-in NFs have.
package setting

import (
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
