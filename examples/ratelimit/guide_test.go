package ratelimit_test

import (
	"os"
	"strings"
	"testing"
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestGuideQuotesThisFolder(t *testing.T) {
	guide, source := read(t, "../../docs/writing-an-nf.md"), read(t, "ratelimit.go")
	_, test, _ := strings.Cut(read(t, "ratelimit_test.go"), "\nfunc TestBurstThenRate")
	test, _, _ = strings.Cut(test, "\n\n")
	for name, block := range map[string]string{
		"ratelimit.go": "go\n" + source, "chain.yaml": "yaml\n" + chain, "the test": "go\nfunc TestBurstThenRate" + test + "\n",
	} {
		if !strings.Contains(guide, "```"+block+"```\n") {
			t.Errorf("the guide does not quote %s exactly", name)
		}
	}
	if lines := strings.Count(source, "\n"); lines >= 100 {
		t.Errorf("the NF has %d lines", lines)
	}
}
