package gen

import (
	"net/netip"
	"slices"
)

// Planted lists what a trace holds besides healthy traffic.
type Planted struct {
	Preset   string     `json:"preset"`
	Seed     uint64     `json:"seed"`
	Packets  int64      `json:"packets"`
	Scanners []Scanner  `json:"scanners"`
	Trojans  []Sequence `json:"trojans"`
	Decoys   []Sequence `json:"decoys"`
	// VIPConnections counts the connections to VIP so far: it is final once the
	// trace has been read.
	VIP            netip.AddrPort `json:"vip,omitzero"`
	VIPConnections int64          `json:"vip_connections"`
	HeavyHost      netip.Addr     `json:"heavy_host,omitzero"`
}

// Scanner is an inside host that tries one port on many hosts, in vain.
type Scanner struct {
	Host   netip.Addr `json:"host"`
	Probes int        `json:"probes"`
	// Silent scanners get no answer; the others get resets.
	Silent bool `json:"silent"`
}

// Sequence is an inside host that uses SSH, FTP and IRC with one server.
type Sequence struct {
	Host   netip.Addr `json:"host"`
	Server netip.Addr `json:"server"`
	// Order holds "ssh", "ftp" and "irc". That order is a Trojan's.
	Order [3]string `json:"order"`
	// Split commands cross segment boundaries.
	Split     bool `json:"split"`
	MixedCase bool `json:"mixed_case"`
}

// Planted returns what is planted in the trace, or in the current round of an endless one.
func (g *Generator) Planted() Planted { return g.planted }

const (
	// scanSeconds is the shortest trace with a silent scanner. Plants lie in the
	// first two thirds, which leaves 7 s for probes to time out.
	scanSeconds = 21
	// plantRoom is how many packets of trace each planted packet needs.
	plantRoom = 3
)

var (
	trojanOrder = [3]string{"ssh", "ftp", "irc"}
	decoyOrders = [][3]string{
		{"ssh", "irc", "ftp"}, {"ftp", "ssh", "irc"}, {"irc", "ssh", "ftp"}, {"ftp", "irc", "ssh"}, {"irc", "ftp", "ssh"},
	}
)

// planPlants writes a round's plants, and gives each packet its place in the round.
func (g *Generator) planPlants() {
	p := &g.planted
	p.Scanners, p.Trojans, p.Decoys = []Scanner{}, []Sequence{}, []Sequence{}
	var scripts [][]step
	for i := range g.opt.Scanners {
		s := g.newScript()
		p.Scanners = append(p.Scanners, s.scan(i%2 == 1))
		scripts = append(scripts, s.steps)
	}
	for i := range g.opt.Trojans {
		s := g.newScript()
		p.Trojans = append(p.Trojans, s.sequence(trojanOrder, i))
		scripts = append(scripts, s.steps)
	}
	for i := range g.opt.Decoys {
		s := g.newScript()
		p.Decoys = append(p.Decoys, s.sequence(decoyOrders[i%len(decoyOrders)], i))
		scripts = append(scripts, s.steps)
	}
	for i := range scripts {
		j := g.rand.in(0, i)
		scripts[i], scripts[j] = scripts[j], scripts[i]
	}
	g.plants = slices.Concat(scripts...)

	// A plant takes every other packet while it runs, so healthy flows never stall.
	done := 0
	for _, steps := range scripts {
		start := scale(int64(done), g.opt.Packets*2/plantRoom, int64(len(g.plants)))
		for i := range steps {
			g.plants[done+i].at = start + 2*int64(i) + 1
		}
		done += len(steps)
	}
}
