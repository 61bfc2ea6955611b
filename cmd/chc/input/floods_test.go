package input_test

import (
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"syscall"
	"testing"

	"github.com/chc-nfv/chc/internal/chctest"
	"github.com/chc-nfv/chc/internal/frame"
	"github.com/chc-nfv/chc/internal/testenv"
	"github.com/chc-nfv/chc/pkg/nf"
)

var floodPackets = flag.Int("flood", 10_000_000, "the `packets` of each flood with -exhaustive")

// smallTables fills within a short flood.
const smallTables = `
version: 1
name: small
nfs:
  - {name: nat, type: nat, instances: 2, config: {public: [203.0.113.1], max_mappings: 4096, max_sessions: 4096}}
  - {name: scan, type: portscan, config: {max_hosts: 1024, max_attempts: 1024}}
  - {name: wall, type: firewall, config: {max_connections: 1024}}
`

func TestAFloodLeavesMemoryBoundedAndConnectionsWorking(t *testing.T) {
	for _, preset := range []string{"one-packet-flows", "fragments"} {
		l := lab{chctest.New(t)}
		chain, packets, mostRows, mostMiB := l.Write("small.yaml", smallTables), 50_000, int64(4096), int64(512)
		if *exhaustive { // its four addresses have this many ports for TCP and UDP
			chain, packets, mostRows, mostMiB = testenv.Checkout("examples", "paper.yaml"), *floodPackets, 4*2*64512, 1536
		}
		entered, left, peakMiB := l.flood(chain, preset, packets)
		r := l.Report("report.json")
		t.Logf("%s: %d packets in %.1f s, %d MiB at most, dropped %v", preset, r.PacketsIn, r.Seconds, peakMiB, r.Dropped)
		if r.PacketsIn != uint64(packets) || r.Dropped["table_full"]+r.Dropped["no_free_port"] == 0 {
			t.Errorf("%s filled no table: %s", preset, l.Read("report.json"))
		}
		if entered < packets/20 || left != entered {
			t.Errorf("%s: %d of the connections' %d packets left", preset, left, entered)
		}
		if peakMiB > mostMiB {
			t.Errorf("%s took %d MiB", preset, peakMiB)
		}
		for _, n := range r.NFs {
			for object, rows := range n.Rows {
				if rows > mostRows {
					t.Errorf("%s: %s has %d rows in %s", preset, n.Name, rows, object)
				}
			}
		}
	}
}

// flood pipes a generated trace through the services. It counts the packets of established
// connections on the way in and out, and returns the run's peak memory.
func (l lab) flood(chain, preset string, packets int) (entered, left int, peakMiB int64) {
	gen := l.Command(words(fmt.Sprintf("loadgen gen --preset %s --packets %d --out -", preset, packets))...)
	run := l.Command("run", chain, "--in", "-", "--adapt", "--out", "-", "--report", "report.json")
	trace, genOut, err := os.Pipe()
	l.must(err)
	output, runOut, err := os.Pipe()
	l.must(err)
	defer trace.Close()
	defer output.Close()
	gen.Stdout, run.Stdout = genOut, runOut
	input, err := run.StdinPipe()
	l.must(err)
	generator, services := l.Launch(gen), l.Launch(run)
	_, _ = genOut.Close(), runOut.Close()

	fed := make(chan error, 1)
	go func() {
		defer input.Close()
		fed <- eachFrame(io.TeeReader(trace, input), func(f *frame.Frame) { entered += established(f) })
	}()
	drained := eachFrame(output, func(f *frame.Frame) { left += established(f) })
	services.Succeed()
	l.must(drained)
	l.must(<-fed)
	generator.Succeed()
	peak := int64(run.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) //nolint:unconvert // narrower on 32 bits
	if runtime.GOOS == "darwin" {
		peak >>= 10
	}
	return entered, left, peak >> 10
}

// established is 1 for a TCP segment with ACK. A flood has only SYNs and UDP.
func established(f *frame.Frame) int {
	const protoAt, flagsAt = 14 + 9, 14 + 20 + 13
	if nf.Proto(f.Data[protoAt]) == nf.TCP && nf.Flags(f.Data[flagsAt]).Has(nf.ACK) {
		return 1
	}
	return 0
}
