//go:build linux

// Package live_test runs `chc up` on real traffic, in network namespaces with no route out.
package live_test

import (
	"testing"

	"github.com/chc-nfv/chc/internal/chctest"
	"github.com/chc-nfv/chc/services/cli"
)

func TestMain(m *testing.M) { chctest.Main(m, cli.Main) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
