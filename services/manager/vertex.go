package manager

import (
	"maps"
	"slices"
	"time"

	"github.com/chc-nfv/chc/internal/chain"
	"github.com/chc-nfv/chc/internal/machine"
	"github.com/chc-nfv/chc/internal/plan"
	"github.com/chc-nfv/chc/internal/state"
	"github.com/chc-nfv/chc/pkg/policy"
	"github.com/chc-nfv/chc/schemas/pb"
)

const (
	sampleEvery = 250 * time.Millisecond
	// pastSamples is how much of a lone slot's past decides what is usual for it.
	pastSamples = 240
)

// vertex manages one NF: it measures the slots, and acts on what the NF's policy keeps asking for.
type vertex struct {
	// last is each slot's status at the last sample.
	last []sample
	past []time.Duration
	// groups is the rate of each group of buckets.
	groups [state.Groups]float64

	wish              policy.Action
	wishedAt, actedAt int64
}

type sample struct {
	*pb.TaskStatus
	at int64
}

func (m *manager) govern() {
	maps.DeleteFunc(m.vertices, func(name string, _ *vertex) bool { return m.plan.Find(name) == nil })
	for _, n := range m.plan.NFs {
		decide := policyOf(n.Policy)
		if decide == nil || m.mark.GetEnded() {
			continue
		}
		v := m.vertices[n.Name]
		if v == nil {
			v = &vertex{}
			m.vertices[n.Name] = v
		}
		load, ok := v.measure(m, n)
		if !ok || m.changing() {
			continue
		}
		wish := m.ask(decide, n, load)
		if !sameWish(wish, v.wish, int(n.Slots)) {
			v.wishedAt = m.Now()
		}
		v.wish = wish
		if wish.Kind != policy.None && machine.Since(m, v.wishedAt) >= n.Policy.Sustain && machine.Since(m, v.actedAt) >= n.Policy.CoolDown {
			v.wish, v.actedAt = policy.Action{}, m.Now()
			m.act(wish, n, v)
			m.reconcile()
		}
	}
}

// ask runs a policy, which may be a user's, and keeps its answer within bounds.
func (m *manager) ask(decide policy.Policy, n *plan.NF, load policy.Load) (wish policy.Action) {
	defer func() {
		if cause := recover(); cause != nil {
			wish = policy.Action{}
			machine.Count(m, "policy_panics", 1)
		}
	}()
	wish = decide(load)
	if wish.Kind == policy.Scale {
		if wish.N = min(max(wish.N, n.Policy.Min, 1), n.Policy.Max, chain.MaxSlots); wish.N == int(n.Slots) {
			return policy.Action{}
		}
	}
	return wish
}

func sameWish(a, b policy.Action, slots int) bool {
	return a == b || a.Kind == policy.Scale && b.Kind == policy.Scale && (a.N > slots) == (b.N > slots)
}

func (m *manager) act(wish policy.Action, n *plan.NF, v *vertex) {
	slots, split := int(n.Slots), n.Split
	var err error
	switch wish.Kind {
	case policy.Clone:
		err = m.clone(plan.Task{Role: plan.Slot, NF: n.Name, Index: wish.N}.String())
	case policy.Scale:
		slots = wish.N
	case policy.Refine:
		if n.Schema.Fine() {
			split |= v.heaviest(slots)
		}
	case policy.Coarsen:
		split = 0
	}
	if next, h := m.rearranged(n, slots, split); next != nil {
		h.Text += ", by policy"
		err = m.beginChange(next, h, nil)
	}
	if err != nil {
		m.Log.Warn("the policy's action is refused", "nf", n.Name, "error", err)
	}
}

// heaviest returns the groups that each have more than a quarter of a slot's fair share.
func (v *vertex) heaviest(slots int) (groups uint64) {
	total := sum(v.groups[:])
	for g, rate := range v.groups {
		if rate > total/float64(4*slots) {
			groups |= 1 << g
		}
	}
	return groups
}

// measure returns the load since the last sample, if every slot has reported since then.
func (v *vertex) measure(m *manager, n *plan.NF) (load policy.Load, ok bool) {
	now := make([]sample, n.Slots)
	for _, c := range m.placements {
		if t, _ := plan.ParseTask(c.Task); t.Role == plan.Slot && t.NF == n.Name && t.Index < len(now) && c.Reason == pb.Placement_PRIMARY && m.caughtUp(c) {
			now[t.Index] = sample{m.roster.status(c), m.roster.find(c.Worker).heard}
		}
	}
	last := v.last
	if v.last = now; len(last) != len(now) {
		return load, false
	}
	clear(v.groups[:])
	rates := make([]float64, len(now))
	for i, s := range now {
		if !sameCopy(s.TaskStatus, last[i].TaskStatus) || s.at == last[i].at || len(s.Groups) != state.Groups || len(last[i].Groups) != state.Groups {
			return load, false
		}
		seconds, packets := time.Duration(s.at-last[i].at).Seconds(), s.Packets-last[i].Packets
		rates[i] = float64(packets) / seconds
		slot := policy.Slot{Rate: rates[i], Queue: int(s.Queue)}
		if packets > 0 {
			slot.PerPacket = time.Duration(s.Busy-last[i].Busy) / time.Duration(packets)
		}
		load.Slots = append(load.Slots, slot)
		for g := range v.groups {
			v.groups[g] += float64(s.Groups[g]-last[i].Groups[g]) / seconds
		}
	}
	v.compare(load.Slots)
	coarse := make([]float64, n.Slots)
	owners := m.plan.Scale(n, int(n.Slots), 0).Nfs[n.Index].Owners
	for g, rate := range v.groups {
		coarse[owners[g*state.GroupSize]] += rate
	}
	load.Refined, load.Imbalance, load.CoarseImbalance = n.Split != 0, imbalance(rates), imbalance(coarse)
	return load, true
}

// compare sets what is usual for each slot.
func (v *vertex) compare(slots []policy.Slot) {
	for i := range slots {
		var others []time.Duration
		for j, s := range slots {
			if j != i && s.PerPacket > 0 {
				others = append(others, s.PerPacket)
			}
		}
		if len(slots) == 1 {
			others = slices.Clone(v.past)
		}
		if slices.Sort(others); len(others) > 0 {
			slots[i].Usual = others[(len(others)-1)/2]
		}
	}
	if t := slots[0].PerPacket; t > 0 {
		v.past = append(v.past[max(len(v.past)+1-pastSamples, 0):], t)
	}
}

func imbalance(rates []float64) float64 {
	if total := sum(rates); total > 0 {
		return slices.Max(rates) * float64(len(rates)) / total
	}
	return 1
}

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}
