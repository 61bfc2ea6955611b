package services_test

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	oneSeed  = flag.Uint64("seed", 0, "run this seed alone, and tell its story")
	seeds    = flag.Uint64("seeds", 300, "run this many seeds, from 1")
	duration = flag.Duration("for", 0, "run new seeds for this long")
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler)) // the probe's panics
	debug.SetGCPercent(800)
	os.Exit(m.Run())
}

func TestAnyFaultsLeaveTheResultOfTheIdealChain(t *testing.T) {
	if *oneSeed != 0 {
		if err := simulate(*oneSeed, t.Output()); err != nil {
			t.Fatal(err)
		}
		return
	}
	first, count, end := uint64(1), *seeds, time.Now().Add(*duration)
	if *duration > 0 {
		first = rand.Uint64N(1 << 50)
	}
	var taken, passed atomic.Uint64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := taken.Add(1); !t.Failed() && (*duration == 0 && n <= count || time.Now().Before(end)); n = taken.Add(1) {
				if err := simulate(first+n-1, nil); err != nil {
					t.Errorf("%v\nrepeat it with: go test ./services -run AnyFaults -v -seed %d", err, first+n-1)
				} else {
					passed.Add(1)
				}
			}
		})
	}
	workers.Wait()
	t.Logf("%d seeds passed, from %d", passed.Load(), first)
}

func TestASeedRepeatsItsRun(t *testing.T) {
	for seed := uint64(1); seed <= 10; seed++ {
		var a, b bytes.Buffer
		_, _ = simulate(seed, &a), simulate(seed, &b)
		if a.Len() == 0 || !bytes.Equal(a.Bytes(), b.Bytes()) {
			t.Fatalf("seed %d told two stories:\n%s\n%s", seed, &a, &b)
		}
	}
}

// simulate runs one seed: a random chain on random workers, a storm of faults and
// changes, and then calm in which it must finish.
func simulate(seed uint64, story io.Writer) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	s := newScene(seed, story)
	defer s.close()
	s.cast(s.randomSetting())
	s.storm()
	return s.finish()
}
