package throwaway

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/gofrs/flock"
)

// Dir is a private directory for plain data.
type Dir struct {
	path string
	lock *flock.Flock
}

const dirPrefix = "redoubt-throwaway-"

// NewDir makes a Dir in parent, and removes those that killed runs left there.
func NewDir(parent string) (*Dir, error) {
	entries, _ := os.ReadDir(parent)
	for _, e := range entries {
		// A brand-new one may not be locked yet.
		if info, err := e.Info(); err == nil && e.IsDir() && strings.HasPrefix(e.Name(), dirPrefix) && time.Since(info.ModTime()).Abs() > time.Second {
			if old, err := lockDir(filepath.Join(parent, e.Name())); err == nil {
				_ = old.Close()
			}
		}
	}
	path, err := os.MkdirTemp(parent, dirPrefix)
	if err != nil {
		return nil, err
	}
	return lockDir(path)
}

func lockDir(path string) (*Dir, error) {
	path, err := filepath.Abs(path)
	d := &Dir{path: path, lock: flock.New(path, flock.SetFlag(os.O_RDONLY))}
	if held, lockErr := d.lock.TryLock(); !held || err != nil {
		return nil, errors.Join(fmt.Errorf("cannot lock %s", path), err, lockErr)
	}
	return d, nil
}

// File is the path of a file in the directory.
func (d *Dir) File(name string) string { return filepath.Join(d.path, name) }

// Close removes the directory.
func (d *Dir) Close() error { return errors.Join(os.RemoveAll(d.path), d.lock.Close()) }

// CheckMemory refuses to load data that took that much memory where it was
// written, unless it fits here with some to spare.
func CheckMemory(used int64) error {
	if need, free := used+used/5, freeMemory(); need > free {
		return fmt.Errorf("loading the backup takes about %s of memory, and only %s is free here; use a larger machine or limit",
			humanize.IBytes(uint64(need)), humanize.IBytes(uint64(max(free, 0))))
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
