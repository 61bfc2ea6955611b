package nf_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/chc-nfv/chc/internal/testpacket"
	"github.com/chc-nfv/chc/pkg/nf"
	"github.com/chc-nfv/chc/pkg/nftest"
)

// t stands in for the *testing.T of a real test.
var t = &testing.T{}

func datagram(src string) []byte { return testpacket.UDP(src, "192.0.2.1:53", "query") }

// The smallest NF has a setting and no state.
func ExampleRegister() {
	type config struct {
		Port uint16 `yaml:"port" doc:"The destination port to close."`
	}
	nf.Register("closeport", func() config { return config{Port: 23} }, func(s *nf.Setup, cfg config) nf.Spec {
		closed := s.Drop("closed_port")
		return nf.Spec{Process: func(_ *nf.Context, p *nf.Packet) nf.Verdict {
			if p.Is(nf.HasPorts) && p.Dst.Port == cfg.Port {
				return closed
			}
			return nf.Pass
		}}
	})

	c := nftest.New(t, `{version: 1, name: example, nfs: [{name: dns, type: closeport, config: {port: 53}}]}`)
	c.Send(0, datagram("10.0.0.1:5000"))
	fmt.Println(c.Counter("dns", "dropped:closed_port"))
	// Output: 1
}

// This NF logs each flow's packets when the flow has been idle for a minute.
func ExampleTable() {
	type flow struct{ Src, Dst nf.Endpoint }
	nf.Register("flowlog", func() nf.None { return nf.None{} }, func(s *nf.Setup, _ nf.None) nf.Spec {
		flows := nf.NewTable[flow, int64](s, "flows", 1<<20)
		flows.OnExpire(func(c *nf.Context, key flow, e nf.Entry[int64]) {
			c.Alert(nf.Alert{Type: "flow", Src: key.Src, Dst: key.Dst, Details: map[string]string{"packets": fmt.Sprint(*e.Value)}})
		})
		return nf.Spec{Process: func(c *nf.Context, p *nf.Packet) nf.Verdict {
			if e, ok := flows.Insert(c, flow{p.Src, p.Dst}, time.Minute); ok {
				*e.Value++
			}
			return nf.Pass
		}}
	})

	c := nftest.New(t, `{version: 1, name: example, nfs: [{name: log, type: flowlog, tap: true}]}`)
	c.Send(0, datagram("10.0.0.1:5000"))
	c.Send(time.Second, datagram("10.0.0.1:5000"))
	c.Send(time.Hour, datagram("10.0.0.2:5000"))
	for _, line := range c.Alerts() {
		fmt.Println(line.Time, line.Src, line.Details)
	}
	// Output: 1m1s 10.0.0.1:5000 map[packets:2]
}

// This NF gives all hosts together one quota of packets, exact on any number of slots.
func ExampleObject() {
	nf.Register("quota", func() nf.None { return nf.None{} }, func(s *nf.Setup, _ nf.None) nf.Spec {
		add := nf.AddOp(nf.NewObject[nf.None, int64](s, "used", nf.ByAll, 1))
		spent := s.Drop("quota")
		return nf.Spec{Process: func(c *nf.Context, _ *nf.Packet) nf.Verdict {
			if add.CallLast(c, nf.None{}, 1) > 2 {
				return spent
			}
			return nf.Pass
		}}
	})

	c := nftest.New(t, `{version: 1, name: example, nfs: [{name: quota, type: quota}]}`)
	fmt.Println(len(c.Send(0, datagram("10.0.0.1:1"), datagram("10.0.0.2:1"), datagram("10.0.0.3:1"))), "of 3 pass")
	// Output: 2 of 3 pass
}

// This NF has the built-in firewall block each host that touches a decoy address.
func ExampleFeed() {
	type config struct {
		Decoys nf.Prefixes `yaml:"decoys" required:"[192.0.2.1]"`
		Block  string      `yaml:"block" required:"wall"`
	}
	nf.Register("tripwire", func() config { return config{} }, func(s *nf.Setup, cfg config) nf.Spec {
		blocked := nf.NewFeed(s, "block", cfg.Block, "blocked")
		return nf.Spec{Process: func(c *nf.Context, p *nf.Packet) nf.Verdict {
			if cfg.Decoys.Contains(p.Dst.Addr) {
				blocked.Put(c, p.Src.Addr.String(), "", time.Hour)
			}
			return nf.Pass
		}}
	})

	c := nftest.New(t, `{version: 1, name: example, nfs: [
  {name: wall, type: firewall}, {name: wire, type: tripwire, config: {decoys: [192.0.2.1], block: wall}}]}`)
	for _, at := range []time.Duration{0, time.Second, 2 * time.Hour} {
		fmt.Println(at, len(c.Send(at, datagram("10.0.0.1:5000"))), "passed")
	}
	// Output:
	// 0s 1 passed
	// 1s 0 passed
	// 2h0m0s 1 passed
}

// This NF passes only the hosts that an operator has listed, with `chc state gate guests --set 10.0.0.1`.
func ExampleReadMostly() {
	nf.Register("guestlist", func() nf.None { return nf.None{} }, func(s *nf.Setup, _ nf.None) nf.Spec {
		guests, stranger := nf.NewReadMostly[nf.Addr, nf.None](s, "guests", 1000), s.Drop("stranger")
		return nf.Spec{Process: func(c *nf.Context, p *nf.Packet) nf.Verdict {
			if _, listed := guests.Get(c, p.Src.Addr); p.Is(nf.FromInside) && !listed {
				return stranger
			}
			return nf.Pass
		}}
	})

	c := nftest.New(t, `{version: 1, name: example, nfs: [{name: gate, type: guestlist}]}`)
	c.Update("gate", "guests", "10.0.0.1", "", nf.Forever)
	fmt.Println(len(c.Send(0, datagram("10.0.0.1:1"), datagram("10.0.0.2:1"))), "of 2 pass")
	// Output: 1 of 2 pass
}
