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

const (
	cgroupRoot = "/sys/fs/cgroup"
	unlimited  = math.MaxInt64
)

// CheckMemory fails unless the data fits in this machine's free memory with a fifth to spare.
// used is how much memory the data took on the server that wrote it.
func CheckMemory(used int64) error {
	need := used + used/5
	free := freeMemory()
	if need > free {
		return fmt.Errorf("loading the backup takes about %s of memory, and only %s is free here; use a larger machine or limit",
			human.Size(need), human.Size(free))
	}
	return nil
}

// freeMemory returns the least memory that the machine or any of our control groups has left.
// A figure that cannot be read sets no limit.
func freeMemory() int64 {
	free := int64(unlimited)
	if kib, ok := readNumber("/proc/meminfo", "MemAvailable:"); ok {
		free = kib << 10
	}
	// Version 1 of control groups has a directory for each resource.
	free = min(free, freeInCgroup(cgroupRoot+"/memory", "memory.limit_in_bytes", "total_rss "))

	// In version 2, our own group and each of its parents may have a limit.
	groups, _ := os.ReadFile("/proc/self/cgroup")
	_, ownGroup, _ := strings.Cut(strings.TrimSpace(string(groups)), "0::")
	for dir := filepath.Join(cgroupRoot, ownGroup); strings.HasPrefix(dir, cgroupRoot); dir = filepath.Dir(dir) {
		free = min(free, freeInCgroup(dir, "memory.max", "anon "))
	}
	return free
}

// freeInCgroup returns how far a control group is below its limit. It reads the usage from a
// field of memory.stat, because the group's total includes the page cache, which can be reclaimed.
func freeInCgroup(dir, limitFile, usageField string) int64 {
	limit, ok := readNumber(filepath.Join(dir, limitFile), "")
	if !ok {
		return unlimited
	}
	used, _ := readNumber(filepath.Join(dir, "memory.stat"), usageField)
	return limit - used
}

// readNumber reads the figure that follows prefix at the start of a line.
func readNumber(file, prefix string) (int64, bool) {
	text, _ := os.ReadFile(file)
	for line := range strings.Lines(string(text)) {
		if rest, ok := strings.CutPrefix(line, prefix); ok {
			digits := strings.TrimSuffix(strings.TrimSpace(rest), " kB")
			n, err := strconv.ParseInt(digits, 10, 64)
			return n, err == nil
		}
	}
	return 0, false
}
