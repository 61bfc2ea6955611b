// Package ratelimit registers the NF type "ratelimit": it limits the packets that
// each inside host may send.
package ratelimit

import (
	"time"

	"github.com/chc-nfv/chc/pkg/nf"
)

type config struct {
	Rate  int `yaml:"rate" doc:"Packets a second for each inside host."`
	Burst int `yaml:"burst" doc:"Packets that a quiet host may send at once."`
}

func init() {
	nf.Register("ratelimit", func() config { return config{Rate: 1000, Burst: 100} }, build)
}

func build(s *nf.Setup, cfg config) nf.Spec {
	if cfg.Rate < 1 || cfg.Rate > 1e9 {
		s.Refuse("rate", "must be from 1 to 1000000000, not %d", cfg.Rate)
	}
	if cfg.Burst < 1 || cfg.Burst > 1e9 {
		s.Refuse("burst", "must be from 1 to 1000000000, not %d", cfg.Burst)
	}
	cost := time.Second / time.Duration(max(cfg.Rate, 1))

	// Each packet puts its host into debt by cost. An entry holds the time at
	// which the debt is paid off, and expires then.
	hosts := nf.NewObject[nf.Addr, nf.Time](s, "hosts", nf.ByScope, 1<<20)
	take := nf.NewOp(hosts, "take", func(e nf.Entry[nf.Time], _ nf.None) bool {
		debt := max(e.Value.Sub(e.Now()), 0) + cost
		if debt > time.Duration(cfg.Burst)*cost {
			return false
		}
		*e.Value = e.Now().Add(debt)
		e.Keep(debt)
		return true
	})
	overLimit := s.Drop("over_limit")

	return nf.Spec{
		Scopes: []nf.Scope{
			{Name: "host", Key: func(p *nf.Packet) nf.Key { return nf.HostKey(p.Src.Addr) }},
			{Name: "connection", Key: func(p *nf.Packet) nf.Key { return nf.ConnKey(p.Src, p.Dst) }},
		},
		Process: func(c *nf.Context, p *nf.Packet) nf.Verdict {
			if p.Is(nf.FromInside) && !take.CallLast(c, p.Src.Addr, nf.None{}) {
				return overLimit
			}
			return nf.Pass
		},
	}
}
