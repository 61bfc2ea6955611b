package main

import (
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/chc-nfv/chc/internal/bus"
	"github.com/chc-nfv/chc/internal/chctest"
)

// freeAddress avoids the ports that the kernel gives to outgoing connections.
func freeAddress() string {
	for {
		if l, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", 10000+rand.IntN(6000))); err == nil && l.Close() == nil {
			return l.Addr().String()
		}
	}
}

func TestKillingTheLogsLeaderInAClusterChangesNothing(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	l.Env = append(l.Env, "NATS_TOKEN=secret")
	in := l.trace(30_000)
	l.ideal(example("paper"), in)

	routes, servers := []string{freeAddress(), freeAddress(), freeAddress()}, map[string]*chctest.Process{}
	var urls []string
	for i, route := range routes {
		name, listen := fmt.Sprint("n", i), freeAddress()
		servers[name] = l.Start("bus", "--listen", listen, "--data", name, "--name", name, "--cluster", route, "--routes", strings.Join(routes, ","))
		urls = append(urls, "nats://"+listen)
	}
	options := bus.Options{URL: strings.Join(urls, ","), Token: "secret"}
	for _, server := range servers {
		l.contact(server)
	}
	run := l.start(l.withSlots(example("paper"), 2), in, "--nats", options.URL, "--pps", "4000")
	chain := l.watchAt(run, options)
	chain.awaitProgress()

	js, _ := jetstream.New(chain.Conn)
	log, err := js.Stream(t.Context(), chain.Names.LogJournal(0).Stream)
	if err != nil {
		t.Fatal(err)
	}
	info := log.CachedInfo()
	if info.Config.Replicas != 3 || servers[info.Cluster.Leader] == nil {
		t.Fatalf("the log has %d replicas, and its leader is %q", info.Config.Replicas, info.Cluster.Leader)
	}
	servers[info.Cluster.Leader].Signal(syscall.SIGKILL)
	if result := l.equalsIdeal(run); result.Runtime["root/0"]["packets"] >= result.PacketsIn {
		t.Errorf("the root never noticed: %v", result.Runtime["root/0"])
	}
}

func TestARunLeavesNoPacketsInTheLogAndNothingOnAnOutsideBus(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	in := l.trace(5000)
	l.ideal(example("nat"), in)
	l.run(example("nat"), in, "--data", "data")

	contact := l.contact(l.Start("bus", "--listen", "127.0.0.1:0", "--data", "data"))
	chain := l.watchAt(nil, bus.Options{URL: contact.URL, Token: contact.Token})
	js, _ := jetstream.New(chain.Conn)
	log, err := js.Stream(t.Context(), chain.Names.LogJournal(0).Stream)
	if err != nil {
		t.Fatal(err)
	}
	// The last commit point, and the records that make it and those before it stable.
	if state := log.CachedInfo().State; state.FirstSeq < 5 || state.Bytes > 2000*state.Msgs || state.Bytes > 20_000 {
		t.Errorf("the log holds %+v", state)
	}

	before, _ := js.AccountInfo(t.Context())
	l.run(example("nat"), in, "--nats", contact.URL)
	if after, err := js.AccountInfo(t.Context()); err != nil || after.Streams != before.Streams {
		t.Errorf("the bus had %d streams, and now has %d: %v", before.Streams, after.Streams, err)
	}
}
