package bench

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// Hardware describes the machine. Only Linux tells its processor and memory.
type Hardware struct {
	Processor   string `json:"processor"`
	Cores       int    `json:"cores"`
	MemoryBytes int64  `json:"memory_bytes"`
	System      string `json:"system"`
	Go          string `json:"go"`
}

// ThisMachine describes the machine that runs the benchmarks.
func ThisMachine() Hardware {
	return Hardware{Processor: procField("/proc/cpuinfo", "model name"), Cores: runtime.NumCPU(),
		MemoryBytes: procBytes("/proc/meminfo", "MemTotal"), System: runtime.GOOS + "/" + runtime.GOARCH, Go: runtime.Version()}
}

func (h Hardware) String() string {
	text := fmt.Sprintf("%d cores of %s", h.Cores, cmp.Or(h.Processor, "an unknown processor"))
	if h.MemoryBytes > 0 {
		text += fmt.Sprintf(" with %.0f GiB", float64(h.MemoryBytes)/(1<<30))
	}
	return fmt.Sprintf("%s (%s, %s)", text, h.System, h.Go)
}

// procField returns a value from a file of "name: value" lines, or "".
func procField(path, name string) string {
	text, _ := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func procBytes(path, name string) int64 {
	n, _ := strconv.ParseInt(strings.TrimSuffix(procField(path, name), " kB"), 10, 64)
	return n << 10
}

// ownCPU is the processor time that this process has used.
func ownCPU() time.Duration {
	var u syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u) // it fails only on its arguments
	return time.Duration(u.Utime.Nano() + u.Stime.Nano())
}

// familyCPU is the processor time of the running threads of a process and its descendants.
func familyCPU(pid string) (used time.Duration) {
	threads, _ := filepath.Glob("/proc/" + pid + "/task/*")
	for _, thread := range threads {
		var running time.Duration
		text, _ := os.ReadFile(thread + "/schedstat")
		_, _ = fmt.Sscan(string(text), &running)
		used += running
		text, _ = os.ReadFile(thread + "/children")
		for child := range strings.FieldsSeq(string(text)) {
			used += familyCPU(child)
		}
	}
	return used
}

// roomInMemory reports whether the folder in memory can take this many bytes, and leave as many for the rest.
func roomInMemory(bytes int64) bool {
	var fs syscall.Statfs_t
	return syscall.Statfs(memoryFolder, &fs) == nil && fs.Bavail*uint64(fs.Bsize) >= uint64(bytes) &&
		procBytes("/proc/meminfo", "MemAvailable") >= 2*bytes
}
