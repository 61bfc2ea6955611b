package replay

import (
	"time"

	"github.com/chc-nfv/chc/loadgen/internal/farside"
)

const (
	// history is how many packets a ledger remembers. The replay waits while they
	// are all in flight, and cannot recognise an older one.
	history = 1 << 19
	// reorderWindow is how long a packet is awaited once a later one has come.
	reorderWindow = 250 * time.Millisecond
	// maxSearch bounds the search among packets that have the same mark.
	maxSearch = 256
	chains    = 1 << 18
)

type fate uint8

const (
	inFlight fate = iota
	delivered
	lost
	refused
)

// entry is one packet that was sent.
type entry struct {
	number, mark uint64
	// link is the number of the next entry in its hash chain.
	link   uint64
	sent   time.Duration
	passed time.Duration
	flow   *flow
	origin farside.Origin
	// left is the ends with which it was delivered.
	left farside.Ends
	size uint32
	fate fate
	// admitted is whether the chain had passed its flow before. doomed is whether
	// the ideal chain drops it.
	admitted, doomed bool
}

// ledger holds the packets sent on one wire, numbered from 1. Those up to front
// are behind: they or a later one have come, or their time is up. The others are ahead.
type ledger struct {
	ring                 []entry
	settled, front, last uint64
	// newest is the highest number delivered.
	newest uint64
	// Hash chains by mark. Those ahead run from old to new and those behind from
	// new to old, so that each starts with the likeliest match.
	aheadFirst, aheadLast, behind [chains]uint64
}

// at returns the entry with this number, or nil if it is forgotten.
func (l *ledger) at(number uint64) *entry {
	if number == 0 || number > l.last || l.last-number >= history {
		return nil
	}
	return &l.ring[(number-1)%history]
}

func (l *ledger) full() bool { return l.last-l.settled >= history }

func (l *ledger) add(e *entry) {
	l.last++
	e.number = l.last
	if len(l.ring) < history {
		l.ring = append(l.ring, *e)
	} else {
		*l.at(l.last) = *e
	}
	c := e.mark % chains
	if l.aheadFirst[c] == 0 {
		l.aheadFirst[c] = l.last
	} else {
		l.at(l.aheadLast[c]).link = l.last
	}
	l.aheadLast[c] = l.last
}

// pass moves the front up to number.
func (l *ledger) pass(number uint64, now time.Duration) {
	for l.front < number {
		l.front++
		e := l.at(l.front)
		c := e.mark % chains
		l.aheadFirst[c] = e.link
		e.link, l.behind[c], e.passed = l.behind[c], l.front, now
	}
}

// match returns the entry that an arrival most likely is, or nil. If that has been
// delivered, the arrival is a duplicate.
func (l *ledger) match(a *arrival) *entry {
	var best, twin *entry
	bestScore := -1
	for _, first := range [...]uint64{l.aheadFirst[a.mark%chains], l.behind[a.mark%chains]} {
		for e, n := l.at(first), 0; e != nil && n < maxSearch; e, n = l.at(e.link), n+1 {
			switch {
			case e.mark != a.mark:
			case e.fate == delivered:
				if twin == nil && e.left == a.ends {
					twin = e
				}
			case a.likeness(e.expected()) == alike:
				return e
			default:
				// Ends that nobody expects are most likely those of a new flow.
				score := a.likeness(e.origin.Ends)
				if e.opens() {
					score += alike
				}
				if score > bestScore {
					best, bestScore = e, score
				}
			}
		}
	}
	// A trace may repeat a packet, which is no duplicate. Nor is a new flow whose
	// turn it is, and which may have been given the ends of an old one.
	if twin == nil || best != nil && (best.origin.Flow == twin.origin.Flow || best.number == l.front+1 && best.opens()) {
		return best
	}
	return twin
}

// expected returns the ends with which e should leave the chain, as far as they are known.
func (e *entry) expected() farside.Ends {
	if f := e.flow; f != nil && f.state == admitted && f.opener == e.origin.Flow {
		return f.left
	}
	return e.origin.Ends
}

// opens reports whether the chain is yet to show how it translates e's flow.
func (e *entry) opens() bool { return e.flow != nil && e.flow.state != admitted }

// overdue returns the oldest packet in flight if it is no longer to be expected, or nil.
func (l *ledger) overdue(now, timeout time.Duration) *entry {
	for ; l.settled < l.last; l.settled++ {
		switch e := l.at(l.settled + 1); {
		case e.fate != inFlight:
		case now-e.sent >= timeout || e.number <= l.front && now-e.passed >= reorderWindow:
			l.pass(e.number, now)
			return e
		default:
			return nil
		}
	}
	return nil
}
