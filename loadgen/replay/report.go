package replay

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Report is the account of a replay from its start. Each offered packet is
// delivered, lost, refused or in flight.
type Report struct {
	Final   bool    `json:"final"`
	Seconds float64 `json:"seconds"`
	// SendOnly is set if there is no output to account for.
	SendOnly  bool    `json:"send_only,omitempty"`
	Offered   Traffic `json:"offered"`
	Delivered Traffic `json:"delivered"`
	Counts
	Delay Delay `json:"delay_ms"`
	// WireDrops is what was dropped at the replay's own end, by reason.
	WireDrops map[string]uint64 `json:"wire_drops"`
}

// Traffic is an amount of frames and its average rate.
type Traffic struct {
	Packets uint64  `json:"packets"`
	Bytes   uint64  `json:"bytes"`
	PPS     float64 `json:"pps"`
	Mbps    float64 `json:"mbps"`
}

// Counts holds numbers of packets, and of loops.
type Counts struct {
	// Lost and Refused never came out. Refused ones seem to be dropped on purpose.
	Lost    uint64 `json:"lost"`
	Refused uint64 `json:"refused"`
	// Duplicates came out again, and Reordered after one that was sent later.
	Duplicates uint64 `json:"duplicates"`
	Reordered  uint64 `json:"reordered"`
	// Unexpected came out and are like nothing that was sent.
	Unexpected uint64 `json:"unexpected"`
	InFlight   uint64 `json:"in_flight"`
	// Held wait for their flow's translation. Withheld are never sent: their flow
	// was refused, or the link cannot carry them.
	Held     uint64 `json:"held"`
	Withheld uint64 `json:"withheld"`
	// FromInside counts the trace's packets that come from the inside prefixes.
	FromInside uint64 `json:"from_inside"`
	Loops      uint64 `json:"loops"`
}

// Delay holds percentiles of the time through the chain, in milliseconds.
type Delay struct {
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p999"`
	Max  float64 `json:"max"`
}

func (t Traffic) String() string {
	return fmt.Sprintf("%d packets, %.0f packets/s, %.2f Mbit/s", t.Packets, t.PPS, t.Mbps)
}

// Line is the report in one line.
func (r *Report) Line() string {
	if r.SendOnly {
		return fmt.Sprintf("%.0f s: offered %v", r.Seconds, r.Offered)
	}
	return fmt.Sprintf("%.0f s: offered %d, delivered %d, lost %d, refused %d, duplicates %d, reordered %d, in flight %d, p99 %.2f ms",
		r.Seconds, r.Offered.Packets, r.Delivered.Packets, r.Lost, r.Refused, r.Duplicates, r.Reordered, r.InFlight, r.Delay.P99)
}

// Text is the report as a table.
func (r *Report) Text() string {
	var b strings.Builder
	row := func(name, value string) { fmt.Fprintf(&b, "%-11s %s\n", name, value) }
	note := func(name string, n uint64, meaning string) {
		if n > 0 {
			row(name, fmt.Sprintf("%d (%s)", n, meaning))
		}
	}
	row("offered", r.Offered.String())
	if d := r.Delay; !r.SendOnly {
		row("delivered", r.Delivered.String())
		row("lost", fmt.Sprint(r.Lost))
		row("duplicates", fmt.Sprint(r.Duplicates))
		row("reordered", fmt.Sprint(r.Reordered))
		row("delay", fmt.Sprintf("p50 %.2f, p90 %.2f, p99 %.2f, p99.9 %.2f, max %.2f ms", d.P50, d.P90, d.P99, d.P999, d.Max))
	}
	note("refused", r.Refused, "taken to be dropped on purpose")
	note("withheld", r.Withheld, "not sent: of refused flows, or unfit for the link")
	note("unexpected", r.Unexpected, "came out, but were not sent")
	note("in flight", r.InFlight, "still in the chain at the end")
	note("held", r.Held, "not sent: still waiting for a translation at the end")
	for _, reason := range slices.Sorted(maps.Keys(r.WireDrops)) {
		note("wire drops", r.WireDrops[reason], reason)
	}
	return b.String()
}
