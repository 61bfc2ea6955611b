package bench

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/chc-nfv/chc/internal/chain"
	"github.com/chc-nfv/chc/internal/packet"
	"github.com/chc-nfv/chc/internal/plan"
)

const (
	// headroom is the share of a core that the model lets a service use.
	headroom = 0.7
	// busCores is the number of cores that the model gives each NATS server.
	busCores = 4

	reading     = "reading and parsing"
	busAndRest  = "bus and runtime"
	perMessages = " messages"
)

// part is one task of the chain, or other work that the model must place.
type part struct {
	name string
	role plan.Role
	// most is the number of copies among which its work can be divided, or 0 for any number.
	most float64
	// nanos is its cost per packet.
	nanos float64
}

func partsOf(c *chain.Chain) []part {
	parts := []part{{name: reading, role: plan.Gateway, most: chain.MaxRoots}, {name: "gateway/0", role: plan.Gateway, most: chain.MaxRoots},
		{name: "root/0", role: plan.Root, most: chain.MaxRoots}}
	for _, n := range c.NFs {
		parts = append(parts, part{name: "splitter/" + n.Name, role: plan.Splitter, most: 1},
			part{name: n.Name + "/0", role: plan.Slot, most: chain.MaxSlots}, part{name: "store/" + n.Name, role: plan.Store, most: 1})
	}
	return append(parts, part{name: "splitter/" + plan.Exit, role: plan.Splitter, most: 1}, part{name: busAndRest})
}

func sizing(l *lab) ([]Table, error) {
	t, err := l.loaded(paperChain)
	if err != nil {
		return nil, err
	}
	parts := partsOf(t.chain)
	f, err := l.compare(3, func() (figures, error) { return l.costs(t, parts) })
	if err != nil {
		return nil, err
	}
	bits := 8 * float64(t.ideal.BytesIn) / float64(t.ideal.PacketsIn)
	costs := Table{Title: "Measured cost of each service", Unit: "ns per packet", Method: "Each task's busy time while the paper's chain carries campus-busy at half of its capacity, " +
		"and that time over the batches that it handled. The bus and the runtime get the rest of the process's time, over all messages on the bus."}
	for i := range parts {
		p := &parts[i]
		p.nanos = f[0][p.name]
		row := Row{What: p.name, Ours: p.nanos}
		if messages := f[0][p.name+perMessages]; messages > 0 {
			row.Details = append(row.Details, Detail{"µs per message", p.nanos / messages / 1000})
		}
		if p.nanos > 0 {
			row.Details = append(row.Details, Detail{"Gbit/s that fill one core", bits / p.nanos})
		}
		costs.Rows = append(costs.Rows, row)
	}
	return []Table{costs, model(parts, bits)}, nil
}

// costs gives each part's nanoseconds and messages per packet.
func (l *lab) costs(t loaded, parts []part) (figures, error) {
	start := time.Now()
	if err := l.eachParsed(t.trace, t.ideal.PacketsIn, func(*packet.Block) {}); err != nil {
		return nil, err
	}
	f := figures{reading: float64(time.Since(start)) / float64(t.ideal.PacketsIn)}
	d, _ := t.at(0.5)
	d.rate = pick(l, d.rate, 0)
	batches := map[string]uint64{}
	d.after = func(_ context.Context, s *session) error {
		for _, task := range s.Tasks() {
			batches[task.Task] = task.Batch
		}
		return nil
	}
	o, err := l.drive(d)
	if err != nil {
		return nil, err
	}
	rest := o.perPacket(o.cpu) - f[reading]
	for _, p := range parts {
		if _, isTask := o.Runtime[p.name]; isTask {
			f[p.name], f[p.name+perMessages] = o.perPacket(o.busy(p.name)), float64(batches[p.name])/float64(o.PacketsIn)
			rest -= f[p.name]
		} else if p.name != reading && p.name != busAndRest {
			return nil, fmt.Errorf("task %s reported nothing", p.name)
		}
	}
	f[busAndRest], f[busAndRest+perMessages] = max(rest, 0), float64(o.messages)/float64(o.PacketsIn)
	return f, nil
}

// model scales the costs up to line rates, for packets of this many bits.
func model(parts []part, bits float64) Table {
	first, ceiling := "", math.Inf(1)
	for _, p := range parts {
		if limit := p.most * headroom * bits / p.nanos; p.most > 0 && limit < ceiling {
			first, ceiling = p.name, limit
		}
	}
	table := Table{Title: "A model, not a measurement", Unit: "cores", Method: fmt.Sprintf(
		"The costs above are scaled in proportion, for frames of %s bytes, cores that are %.0f%% busy and NATS servers of %d cores, with no cost for a NIC, a network or replicas. "+
			"Roots and slots can be added, but an NF has one splitter and one store task: `%s` limits first, at %s Gbit/s, and beyond that the traffic must be divided among chains.",
		number(bits/8), 100*headroom, busCores, first, number(ceiling))}
	for _, rate := range []float64{10, 40, 100} {
		chains := math.Ceil(rate / ceiling)
		var cores, roots, slots, stores, servers float64
		for _, p := range parts {
			need := rate / bits * p.nanos / headroom
			switch cores += need; p.role {
			case plan.Gateway, plan.Root:
				roots = max(roots, need)
			case plan.Slot:
				slots += chains * max(math.Ceil(need/chains), 1)
			case plan.Store:
				stores += need
			case plan.Splitter:
			default:
				servers = need / busCores
			}
		}
		count := func(n float64) float64 { return max(math.Ceil(n), chains) }
		table.Rows = append(table.Rows, Row{What: number(rate) + " Gbit/s", Ours: math.Ceil(cores), Details: []Detail{
			{perSecond, rate * 1e9 / bits}, {"chains", chains}, {"roots", count(roots)}, {"slots", slots}, {"stores", count(stores)}, {"NATS servers", max(math.Ceil(servers), 1)}}})
	}
	return table
}
