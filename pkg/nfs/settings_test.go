package nfs_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chc-nfv/chc/pkg/nftest"
)

func TestWrongSettingsAreRefusedOnceByKey(t *testing.T) {
	const public, vip = "public: [203.0.113.1], ", `vip: "198.51.100.10:80"`
	for _, test := range []struct{ nf, config, key, cause string }{
		{"nat", "log: true", "public", "needs a public address"},
		{"nat", `public: ["2001:db8::1"]`, "public[0]", "not IPv4"},
		{"nat", "public: [10.1.1.1]", "public[0]", "overlaps the inside network"},
		{"nat", "public: [203.0.113.0/30, 203.0.113.2]", "public[1]", "overlaps public[0]"},
		{"nat", "public: [198.18.0.0/15]", "public[0]", "past 4096 addresses"},
		{"nat", "public: [224.0.0.1]", "public[0]", "not a unicast address"},
		{"nat", public + "ports: 2000-2010", "ports", "at least 64 ports"},
		{"nat", public + "ports: 3000-2000", "ports", "write 2000-3000"},
		{"nat", public + "ports: 1024-70000", "ports", "up to 65535"},
		{"nat", public + "timeouts: {udp: 0s}", "timeouts.udp", "above 0"},
		{"nat", public + "max_mappings: 0", "max_mappings", "use 1 to"},
		{"lb", "max_services: 1", "services", "needs a service"},
		{"lb", "services: [{" + vip + "}]", "backends", "at least one backend"},
		{"lb", `services: [{backends: ["10.0.0.1:80"]}]`, "vip", "is missing"},
		{"lb", `services: [{vip: "0.0.0.0:80", backends: ["10.0.0.1:80"]}]`, "vip", "needs a unicast address"},
		{"lb", "services: [{" + vip + `, backends: ["[fd00::1]:80"]}]`, "backends[0]", "both be IPv4"},
		{"lb", "services: [{" + vip + `, backends: ["10.0.0.1:80", "10.0.0.1:80"]}]`, "backends[1]", "twice"},
		{"lb", "services: [{" + vip + `, backends: ["198.51.100.10:80"]}]`, "backends[0]", "is a VIP"},
		{"lb", "services: [{" + vip + `, backends: ["10.0.0.1:80"]}, {` + vip + `, backends: ["10.0.0.2:80"]}]`, "services[1].vip", "already has"},
		{"portscan", "detection: 1", "detection", "out of range"},
		{"portscan", "scanner_success: 0.9", "scanner_success", "below benign_success"},
		{"portscan", "block: wall", "block", "wall"},
		{"trojan", "ftp_ports: [20-22]", "ftp_ports[0]", "also in ssh_ports"},
		{"trojan", "irc_ports: []", "irc_ports", "needs a port"},
		{"firewall", "rules: [{proto: tcp}]", "rules[0]", "`action: allow`"},
		{"firewall", "rules: [{action: deny, proto: icmp, dst_ports: [80]}]", "rules[0].proto", "only tcp or udp"},
		{"firewall", "rules: [{action: deny, proto: tpc}]", "rules[0].proto", "not a protocol"},
		{"scrubber", "max_mss: 10", "max_mss", "from 28"},
		{"scrubber", "min_ttl: 256", "min_ttl", "0 to 255"},
	} {
		got := fmt.Sprint(nftest.Check(chainOf(fmt.Sprintf("{name: it, type: %s, config: {%s}}", test.nf, test.config))))
		if !strings.Contains(got, test.key) || !strings.Contains(got, test.cause) || strings.Contains(got, "\n") {
			t.Errorf("%s with %s gave %q, want one error with %q and %q", test.nf, test.config, got, test.key, test.cause)
		}
	}
}
