package throwaway

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"redoubt/internal/human"
)

// CheckMemory refuses to load data that took that much memory where it was
// written, unless it fits here with some to spare.
func CheckMemory(used int64) error {
	if need, free := used+used/5, freeMemory(); need > free {
		return fmt.Errorf("loading the backup takes about %s of memory, and only %s is free here; use a larger machine or limit",
			human.Size(need), human.Size(free))
	}
	return nil
}

// freeMemory is the least that the machine and our control groups have left.
// What cannot be read sets no limit.
func freeMemory() int64 {
	free := int64(math.MaxInt64)
	if kib, ok := number("/proc/meminfo", "MemAvailable:"); ok {
		free = kib << 10
	}
	limit := func(dir, file, usage string) {
		if most, ok := number(filepath.Join(dir, file), ""); ok {
			// The page cache counts as used, but gives way.
			used, _ := number(filepath.Join(dir, "memory.stat"), usage)
			free = min(free, most-used)
		}
	}
	limit("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss ")
	groups, _ := os.ReadFile("/proc/self/cgroup")
	_, own, _ := strings.Cut(strings.TrimSpace(string(groups)), "0::")
	for dir := filepath.Join("/sys/fs/cgroup", own); strings.HasPrefix(dir, "/sys/fs/cgroup"); dir = filepath.Dir(dir) {
		limit(dir, "memory.max", "anon ")
	}
	return free
}

// number reads the figure that follows prefix at the start of a line.
func number(file, prefix string) (int64, bool) {
	text, _ := os.ReadFile(file)
	for line := range strings.Lines(string(text)) {
		if rest, ok := strings.CutPrefix(line, prefix); ok {
			n, err := strconv.ParseInt(strings.TrimSuffix(strings.TrimSpace(rest), " kB"), 10, 64)
			return n, err == nil
		}
	}
	return 0, false
}
