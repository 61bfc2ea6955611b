package replay

import (
	"testing"

	"github.com/chc-nfv/chc/loadgen/gen"
)

// BenchmarkOverNATS is the most that a replay can offer and account for: the
// chain only forwards, and it and the bus share the process.
func BenchmarkOverNATS(b *testing.B) {
	const packets = 500_000
	target := behindBus(b, forward)
	var pps float64
	for b.Loop() {
		r, err := Run(b.Context(), generated(gen.Options{Packets: packets, Preset: gen.MinSize}), target, Options{TopSpeed: true})
		must(b, err)
		pps = r.Delivered.PPS
	}
	b.ReportMetric(pps, "packets/s")
}
