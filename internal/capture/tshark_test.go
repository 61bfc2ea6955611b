package capture

import (
	"bytes"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chc-nfv/chc/internal/frame"
	"github.com/chc-nfv/chc/internal/testenv"
)

func tshark(t *testing.T, path string, args ...string) []string {
	t.Helper()
	out, err := exec.Command(testenv.Tool(t, "tshark"), append([]string{"-n", "-r", path, "-T", "fields"}, args...)...).Output()
	if err != nil {
		t.Fatalf("tshark on %s: %v", path, err)
	}
	return strings.Split(strings.TrimSuffix(string(out), "\n"), "\n")
}

func tsharkFrames(t *testing.T, path string) []string {
	t.Helper()
	// The filter leaves out custom blocks, which tshark lists though they are not packets.
	lines := tshark(t, path, "-Y", "frame.encap_type",
		"--disable-protocol", "ip", "--disable-protocol", "ipv6", "-o", "frame.generate_md5_hash:TRUE",
		"-e", "frame.time_epoch", "-e", "frame.len", "-e", "frame.cap_len", "-e", "frame.encap_type", "-e", "frame.md5_hash")
	for i, line := range lines {
		if strings.HasPrefix(line, "\t") { // a simple packet block has no time
			lines[i] = "0.000000000" + line
		}
	}
	return lines
}

func TestPublicCapturesRoundTripByTshark(t *testing.T) {
	// tshark is slow to start, so it reads all the copies as one file of many sections.
	var copies bytes.Buffer
	paths := testenv.Captures(t)
	for _, path := range paths {
		r := mustOpen(t, path)
		copies.Write(encode(t, Pcapng, r.Hint(), mustDrain(t, r)))
		if done, total := r.Progress(); done != total || total == 0 || len(r.Warnings()) > 0 {
			t.Errorf("%s: progress %d of %d, warnings %q", path, done, total, r.Warnings())
		}
	}
	got := tsharkFrames(t, save(t, "copies.pcapng", copies.Bytes()))

	want := make([][]string, len(paths))
	t.Run("originals", func(t *testing.T) {
		for i, path := range paths {
			t.Run(filepath.Base(path), func(t *testing.T) {
				t.Parallel()
				want[i] = tsharkFrames(t, path)
			})
		}
	})
	for i, path := range paths {
		for n, line := range want[i] {
			if len(got) == 0 || got[0] != line {
				t.Fatalf("%s, packet %d: the copy has %q, the original %q", path, n+1, got[:min(1, len(got))], line)
			}
			got = got[1:]
		}
	}
	if len(got) > 0 {
		t.Errorf("the copies have %d frames too many", len(got))
	}
}

func TestTsharkSeesSidesFlagsAndFCS(t *testing.T) {
	data := append(bytes.Repeat([]byte{2}, 12), 0x88, 0xb5) // an experimental EtherType
	data = append(append(data, make([]byte, 46)...), 0xde, 0xad, 0xbe, 0xef)
	frames := []frame.Frame{
		{Data: data, Link: frame.Ethernet, Side: frame.Outside, FCS: 4},
		{Data: data, Link: frame.Ethernet, Side: frame.Inside, Offload: frame.Offload{1}},
	}
	got := tshark(t, save(t, "a.pcapng", encode(t, Pcapng, Hint{}, frames)),
		"-e", "frame.interface_description", "-e", "frame.packet_flags", "-e", "eth.fcs")
	if want := "[chc outside\t\t0xdeadbeef chc inside\t0x00000200\t]"; fmt.Sprint(got) != want {
		t.Errorf("pcapng: got %q, want %q", got, want)
	}
	got = tshark(t, save(t, "a.pcap", encode(t, Pcap, Hint{}, frames[:1])), "-e", "eth.fcs")
	if got[0] != "0xdeadbeef" {
		t.Errorf("pcap: got the FCS %q", got)
	}
}
