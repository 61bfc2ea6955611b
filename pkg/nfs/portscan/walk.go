package portscan

import (
	"math"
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
	Contacts contacts `json:"-"`
}

// outcome is how an attempt ended.
type outcome struct {
	Contact uint32
	Failed  bool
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
	if h.Verdict != undecided || !h.Contacts.add(int(h.Failures+h.Successes), o.Contact) {
		return tally{}
	}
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
