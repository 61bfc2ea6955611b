// Package portscan registers the NF type "portscan": it finds hosts that scan for
// TCP services, by threshold random walk. README.md has its settings.
package portscan

import (
	"strconv"

	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nfs/internal/flow"
	"github.com/chc-nfv/chc/pkg/nfs/internal/setting"
)

func init() { nf.Register("portscan", defaults, build) }

const signatureID = 9000001

type detector struct {
	config
	attempts nf.Table[flow.Key, attempt]
	verdict  nf.Op[nf.Addr, nf.None, verdict]
	step     nf.Op[nf.Addr, outcome, tally]
	firewall setting.Blocker

	successes, failures, scanners nf.Counter
	// onScanner is what becomes of a scanner's new attempts.
	onScanner nf.Verdict
}

// attempt is a SYN that waits for its answer.
type attempt struct {
	Since nf.Time `json:"since"`
}

func build(s *nf.Setup, cfg config) nf.Spec {
	cfg.check(s)
	hosts := nf.NewObject[nf.Addr, host](s, "hosts", nf.ByScope, cfg.MaxHosts)
	d := &detector{
		config:    cfg,
		attempts:  nf.NewTable[flow.Key, attempt](s, "attempts", cfg.MaxAttempts),
		verdict:   nf.NewOp(hosts, "verdict", func(e nf.Entry[host], _ nf.None) verdict { return e.Value.Verdict }),
		step:      nf.NewOp(hosts, "step", newWalk(cfg).step),
		firewall:  setting.NewBlocker(s, cfg.Block, cfg.BlockFor),
		successes: nf.NewCounter(s, "successes"), failures: nf.NewCounter(s, "failures"),
		scanners: nf.NewCounter(s, "scanners"), onScanner: s.Drop("scanner"),
	}
	if cfg.Action == "alert" {
		d.onScanner = nf.Pass
	}
	d.attempts.OnExpire(func(c *nf.Context, key flow.Key, _ nf.Entry[attempt]) { d.settle(c, key, true) })
	// The fine scope is not the pair of hosts: a backend answers for its VIP.
	return nf.Spec{Process: d.process, Tracks: true, Scopes: []nf.Scope{
		{Name: "initiator host", Key: scope(func(e nf.Endpoint) nf.Key { return nf.HostKey(e.Addr) })},
		{Name: "initiator endpoint", Key: scope(nf.EndpointKey)},
	}}
}

// role is a packet's part in an attempt.
type role uint8

const (
	none role = iota
	asks
	accepts
	refuses
)

func roleOf(p *nf.Packet) role {
	switch {
	case p.Proto != nf.TCP || !p.Is(nf.HasPorts) || p.Is(nf.Malformed|nf.Broadcast):
		return none
	case p.Flags.Has(nf.RST) || p.Is(nf.ICMPError) && unreachable(p):
		return refuses
	case p.Flags.Has(nf.SYN | nf.ACK):
		return accepts
	case p.Flags.Has(nf.SYN):
		return asks
	}
	return none
}

// unreachable reports whether an ICMP error says that the destination cannot be
// reached. One about the packet's size does not.
func unreachable(p *nf.Packet) bool {
	const unreachable4, fragmentationNeeded, unreachable6 = 3, 4, 1
	if p.Is(nf.IPv6) {
		return p.ICMPType == unreachable6
	}
	return p.ICMPType == unreachable4 && p.ICMPCode != fragmentationNeeded
}

func scope(key func(initiator nf.Endpoint) nf.Key) func(*nf.Packet) nf.Key {
	return func(p *nf.Packet) nf.Key {
		switch roleOf(p) {
		case none:
			return flow.Spread(p)
		case asks:
			return key(p.Src)
		}
		return key(p.Dst)
	}
}

func (d *detector) process(c *nf.Context, p *nf.Packet) nf.Verdict {
	switch role := roleOf(p); role {
	case asks:
		return d.ask(c, p)
	case accepts, refuses:
		key := flow.Key{Src: p.Dst, Proto: nf.TCP}
		if e, ok := flow.FindServer(c, p.Src, func(server nf.Endpoint) (nf.Entry[attempt], bool) {
			key.Dst = server
			return d.attempts.Get(c, key)
		}); ok {
			e.Delete()
			d.settle(c, key, role == refuses)
		}
	}
	return nf.Pass
}

func (d *detector) ask(c *nf.Context, p *nf.Packet) nf.Verdict {
	watched := d.Watch == "both" || (d.Watch == "inside") == p.Is(nf.FromInside)
	if !watched || d.Exempt.Contains(p.Src.Addr) {
		return nf.Pass
	}
	switch d.verdict.CallLast(c, p.Src.Addr, nf.None{}) {
	case scanner:
		return d.onScanner
	case undecided:
		// A retransmitted SYN does not put the deadline off.
		key := flow.Key{Src: p.Src, Dst: p.Dst, Proto: nf.TCP}
		if _, waiting := d.attempts.Peek(c, key); !waiting {
			if e, ok := d.attempts.Insert(c, key, d.AttemptTimeout); ok {
				e.Value.Since = c.Now()
			}
		}
	}
	return nf.Pass
}

// settle takes the step for an attempt that has ended.
func (d *detector) settle(c *nf.Context, key flow.Key, failed bool) {
	initiator, o := key.Src.Addr, outcome{contact(key.Dst.Addr), failed}
	if !failed {
		d.successes.Add(c, 1)
		d.step.Send(c, initiator, o) // a success never makes a scanner
		return
	}
	d.failures.Add(c, 1)
	t := d.step.CallLast(c, initiator, o)
	if t.Verdict != scanner {
		return
	}
	d.scanners.Add(c, 1)
	c.Alert(nf.Alert{
		Host: initiator, Src: key.Src, Dst: key.Dst, Proto: nf.TCP,
		ID: signatureID, Severity: 2, Signature: "CHC port scan", Category: "Detection of a Network Scan",
		Blocked: d.firewall.Block(c, initiator) || d.onScanner != nf.Pass,
		Details: map[string]string{"failures": strconv.Itoa(int(t.Failures)), "successes": strconv.Itoa(int(t.Successes))},
	})
}
