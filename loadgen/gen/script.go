package gen

import (
	"strings"

	"github.com/chc-nfv/chc/pkg/nf"
)

const probes = 12

// A step is one planted TCP segment.
type step struct {
	at    int64
	conn  *conn
	from  int
	flags nf.Flags
	text  string
}

// A script collects the packets of one planted host.
type script struct {
	g                *Generator
	host, server     uint32
	port             uint16
	split, mixedCase bool
	conns            []*conn
	steps            []step
}

func (g *Generator) newScript() *script {
	n := g.plantCount
	g.plantCount++
	return &script{g: g, host: nth(plantHosts, n%64_000), server: nth(plantServers, n%100), port: uint16(g.rand.in(20_000, 30_000))}
}

func (s *script) dial(to endpoint) {
	c := s.g.dial()
	s.port++
	c.end = [2]endpoint{{s.host, s.port}, to}
	s.conns = append(s.conns, &c)
}

// send adds a segment to the newest connection.
func (s *script) send(from int, flags nf.Flags, text string) {
	s.steps = append(s.steps, step{conn: s.conns[len(s.conns)-1], from: from, flags: flags, text: text})
}

func (s *script) scan(silent bool) Scanner {
	first, port := s.g.rand.in(0, 60_000), []uint16{23, 445, 3389, 5900}[s.g.rand.in(0, 3)]
	for i := range probes {
		s.dial(endpoint{nth(scanTargets, uint64(first+i)), port})
		s.send(client, nf.SYN, "")
		if !silent {
			s.conns[i].seq[server] = 0
			s.send(server, nf.RST|nf.ACK, "")
		}
	}
	return Scanner{Host: ip(s.host), Probes: probes, Silent: silent}
}

// sequence plays the three stages. The connections close only at the end, which
// keeps the packets that decide the order close together.
func (s *script) sequence(order [3]string, variant int) Sequence {
	s.split, s.mixedCase = variant&1 != 0, variant&2 != 0
	for _, stage := range order {
		switch stage {
		case "ssh":
			s.ssh()
		case "ftp":
			s.ftp()
		case "irc":
			s.irc()
		}
	}
	for _, c := range s.conns {
		for i, flags := range farewell {
			s.steps = append(s.steps, step{conn: c, from: i & 1, flags: flags})
		}
	}
	return Sequence{Host: ip(s.host), Server: ip(s.server), Order: order, Split: s.split, MixedCase: s.mixedCase}
}

func (s *script) connect(port uint16) {
	s.dial(endpoint{s.server, port})
	for i, flags := range handshake {
		s.send(i&1, flags, "")
	}
}

func (s *script) line(from int, text string) { s.send(from, nf.PSH|nf.ACK, text+"\r\n") }

func (s *script) command(text string) {
	if s.mixedCase {
		mixed := []byte(strings.ToLower(text))
		for i := 1; i < len(mixed); i += 2 {
			if 'a' <= mixed[i] && mixed[i] <= 'z' {
				mixed[i] -= 'a' - 'A'
			}
		}
		text = string(mixed)
	}
	if s.split {
		for _, cut := range []int{2, len(text) - 4} { // in the verb, and in a file's suffix
			s.send(client, nf.PSH|nf.ACK, text[:cut])
			text = text[cut:]
		}
	}
	s.line(client, text)
}

func (s *script) ssh() {
	s.connect(22)
	s.line(server, "SSH-2.0-OpenSSH_9.2p1")
	s.line(client, "SSH-2.0-OpenSSH_9.6")
}

func (s *script) ftp() {
	s.connect(21)
	s.line(server, "220 Ready")
	s.command("USER anonymous")
	s.line(server, "230 Logged in")
	for _, file := range []string{"index.html", "tools.zip", "setup.exe"} {
		s.command("RETR " + file)
		s.line(server, "150 Opening data connection\r\n226 Transfer complete")
	}
}

func (s *script) irc() {
	s.connect(6667)
	s.command("NICK guest")
	s.command("USER guest 0 * :guest")
	s.line(server, ":irc.example.net 001 guest :Welcome")
	s.command("JOIN #lobby")
}
