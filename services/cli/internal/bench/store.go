package bench

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/chc-nfv/chc/loadgen/gen"
	"github.com/chc-nfv/chc/schemas/pb"
)

const (
	operations     = "operations/s"
	busyOperations = "per second of the store's own time"
	redisPipeline  = 64
)

func storeOperations(l *lab) ([]Table, error) {
	if err := needTools("redis-server", "redis-benchmark"); err != nil {
		return nil, err
	}
	port, stop, err := l.startRedis()
	if err != nil {
		return nil, err
	}
	defer stop()
	const key = "key:__rand_int__" // 16 bytes
	kinds := []struct {
		what, op string
		redis    []string
		paper    string
	}{
		{"Set", "set", []string{"set", key, "12345678"}, "5.1 million"},
		{"Get", "get", []string{"get", key}, "5.2 million"},
		{"Increment", "increment", []string{"incr", key}, "5.1 million"},
		{fmt.Sprintf("Increment, %d a packet, unanswered", unanswered), "send", []string{"incr", key}, ""},
	}
	var sides []side
	for _, k := range kinds {
		packets := pick[int64](l, 1_000_000, 3000)
		if k.op == "send" {
			packets /= 3
		}
		t, err := l.trace(counterChain(k.op, 2), gen.Options{Preset: gen.MinSize, Packets: packets})
		if err != nil {
			return nil, err
		}
		sides = append(sides, l.operate(t), l.redis(port, k.redis))
	}
	f, err := l.compare(3, sides...)
	if err != nil {
		return nil, err
	}
	table := Table{Title: "Against Redis", Unit: operations, Peer: "Redis", Method: fmt.Sprintf(
		"Two slots of an NF that does nothing else operate on %s shared entries with 16-byte keys, so the figure includes the whole chain, its log and the store's checkpoints. "+
			"Redis keeps nothing on disk, and gets the same commands from `redis-benchmark` in pipelines of %d on loopback TCP.", number(counterKeys), redisPipeline)}
	for i, k := range kinds {
		row := Row{What: k.what, Ours: f[2*i][operations], Peer: new(f[2*i+1][operations]), Details: f[2*i].details(busyOperations), Paper: k.paper}
		if k.op != "send" { // Redis answers every command
			row.Target = atLeast(5)
		}
		table.Rows = append(table.Rows, row)
	}
	return []Table{table}, nil
}

// operate is a side that counts what the store executes.
func (l *lab) operate(t *trace) side {
	return func() (figures, error) {
		var store *pb.TaskStatus
		o, err := l.drive(drive{trace: t, recipe: t.recipe, after: finalOf("store/counter", &store)})
		if err != nil {
			return nil, err
		}
		executed := float64(store.Packets)
		return figures{operations: executed / o.elapsed.Seconds(), busyOperations: executed / time.Duration(store.Busy).Seconds()}, nil
	}
}

func (l *lab) startRedis() (port string, stop func(), err error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	port = strconv.Itoa(free.Addr().(*net.TCPAddr).Port)
	if err := free.Close(); err != nil {
		return "", nil, err
	}
	_, stop, err = l.daemon("Ready to accept connections", "redis-server", "--bind", "127.0.0.1", "--port", port, "--dir", l.dir, "--save", "", "--appendonly", "no")
	return port, stop, err
}

func (l *lab) redis(port string, request []string) side {
	return func() (figures, error) {
		_, output, err := l.execute("redis-benchmark", execution{args: append([]string{"-h", "127.0.0.1", "-p", port, "--csv", "-c", "8",
			"-P", strconv.Itoa(redisPipeline), "-r", strconv.Itoa(counterKeys), "-n", pick(l, "1000000", "20000")}, request...)})
		if err != nil {
			return nil, err
		}
		for line := range strings.Lines(output) {
			if fields := strings.Split(line, ","); len(fields) > 1 {
				if rate, err := strconv.ParseFloat(strings.Trim(fields[1], "\"\r\n"), 64); err == nil {
					return figures{operations: rate}, nil
				}
			}
		}
		return nil, errors.New("redis-benchmark printed no rate:\n" + output)
	}
}
