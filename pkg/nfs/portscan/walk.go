package portscan

import (
	"hash/crc32"
	"math"
	"slices"
	"time"

	"github.com/chc-nfv/chc/pkg/nf"
)

type verdict uint8

const (
	undecided verdict = iota
	benign
	scanner
)

func (v verdict) MarshalText() ([]byte, error) {
	return []byte([...]string{undecided: "undecided", benign: "benign", scanner: "scanner"}[v]), nil
}

// tally is where a host's walk stands.
type tally struct {
	Verdict   verdict `json:"verdict"`
	Failures  uint32  `json:"failures"`
	Successes uint32  `json:"successes"`
}

// host is one initiator's walk. Its contacts are in the same row, so that one
// operation takes a step, and a full table cannot make a repeat look like a first.
type host struct {
	tally
	// Contacts is a ring of the last destinations that counted, by checksum, which
	// is one to one for IPv4.
	Contacts [32]uint32 `json:"-"`
}

// outcome is how an attempt ended.
type outcome struct {
	Contact uint32
	Failed  bool
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// contact is the CRC of a, by hand because the library's would move a to the heap.
func contact(a nf.Addr) (sum uint32) {
	for _, b := range a {
		sum = castagnoli[byte(sum)^b] ^ sum>>8
	}
	return sum
}

// walk is the sequential hypothesis test. Its steps and bounds are logarithms of
// likelihood ratios in fixed point, so that every processor decides alike.
type walk struct {
	failure, success, upper, lower int64
	walkTimeout, verdictTimeout    time.Duration
}

func newWalk(cfg config) walk {
	log := func(ratio float64) int64 { return int64(math.Round(math.Log(ratio) * 1e6)) }
	return walk{
		failure: log((1 - cfg.ScannerSuccess) / (1 - cfg.BenignSuccess)), success: log(cfg.ScannerSuccess / cfg.BenignSuccess),
		upper: log(cfg.Detection / cfg.FalsePositive), lower: log((1 - cfg.Detection) / (1 - cfg.FalsePositive)),
		walkTimeout: cfg.WalkTimeout, verdictTimeout: cfg.VerdictTimeout,
	}
}

// step counts an outcome if it is a first contact. It returns the tally if this
// step reached a verdict, and the zero tally otherwise.
func (w walk) step(e nf.Entry[host], o outcome) tally {
	h := e.Value
	steps := int(h.Failures + h.Successes)
	if h.Verdict != undecided || slices.Contains(h.Contacts[:min(steps, len(h.Contacts))], o.Contact) {
		return tally{}
	}
	h.Contacts[steps%len(h.Contacts)] = o.Contact
	if o.Failed {
		h.Failures++
	} else {
		h.Successes++
	}
	switch at := int64(h.Failures)*w.failure + int64(h.Successes)*w.success; {
	case at >= w.upper:
		h.Verdict = scanner
	case at <= w.lower:
		h.Verdict = benign
	default:
		e.Keep(w.walkTimeout)
		return tally{}
	}
	e.Keep(w.verdictTimeout)
	return h.tally
}
