package datadir

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/repo/catalog"
)

// Other is data that a server with other file names would load in place of the restored files.
type Other struct {
	// Path is relative to the directory.
	Path string
	// Names has those of that server's names that differ from ours.
	Names catalog.FileNames
	// IsCopy says that it looks like an operator's copy, and not like a file in use.
	IsCopy bool
}

// Others finds the dumps and AOFs in dir that do not go by these names.
func Others(dir string, names catalog.FileNames) (others []Other) {
	entries, _ := os.ReadDir(dir) // The restore itself reports a directory that it cannot use.
	for _, entry := range entries {
		name := entry.Name()
		if neverLoaded.MatchString(name) {
			continue
		}
		info, err := os.Stat(filepath.Join(dir, name))
		if err != nil {
			continue
		}
		if info.IsDir() {
			others = append(others, otherAOFSets(dir, name, names)...)
		} else if info.Mode().IsRegular() && !slices.Contains(All(names), name) {
			others = append(others, otherFile(dir, name, names)...)
		}
	}
	return others
}

var (
	// neverLoaded matches our own files, NFS's deleted files, a server's unfinished files, and what a restore has kept aside.
	neverLoaded   = regexp.MustCompile(`^(\.redoubt|\.nfs|temp-(\d|rewriteaof|forkless)|` + asidePrefix + `)`)
	dumpStart     = regexp.MustCompile(`^(REDIS\d{4}|VALKEY\d{3})`)
	manifestStart = regexp.MustCompile(`^file `)
	aofStart      = regexp.MustCompile(`^(#TS:\d+\r\n|\*\d+\r\n\$)`)
)

// otherFile returns the file if it is a dump or a single AOF, and else nothing.
func otherFile(dir, name string, names catalog.FileNames) []Other {
	path := filepath.Join(dir, name)
	start := readStart(path)
	// An AOF may start with a dump, so its name counts for more than its first bytes.
	isAOF := strings.HasSuffix(name, ".aof") || aofStart.Match(start)
	isDump := strings.HasSuffix(name, ".rdb") || dumpStart.Match(start)
	switch {
	case isAOF:
		isCopy := isNamedLikeACopy(name, names) || lastWrite(path).Before(lastUseOfAOF(dir, names))
		return []Other{{Path: name, Names: catalog.FileNames{AOF: name}, IsCopy: isCopy}}
	case isDump:
		return []Other{{Path: name, Names: catalog.FileNames{Dump: name}, IsCopy: isCopyOfDump(dir, name, names)}}
	default:
		return nil
	}
}

// otherAOFSets returns the multi-part AOFs in a subdirectory, apart from our own.
func otherAOFSets(dir, subdir string, names catalog.FileNames) (others []Other) {
	entries, _ := os.ReadDir(filepath.Join(dir, subdir))
	for _, entry := range entries {
		aofName, isManifest := strings.CutSuffix(entry.Name(), ".manifest")
		if !isManifest || strings.HasPrefix(aofName, "temp-") {
			continue
		}
		if start := readStart(filepath.Join(dir, subdir, entry.Name())); !manifestStart.Match(start) {
			continue
		}
		other := Other{Path: filepath.Join(subdir, entry.Name())}
		if subdir != names.AOFDir {
			other.Names.AOFDir = subdir
		}
		if aofName != names.AOF {
			other.Names.AOF = aofName
		}
		if other.Names == (catalog.FileNames{}) {
			continue
		}
		lastUse := lastIncrement(filepath.Join(dir, subdir), aofName)
		other.IsCopy = isNamedLikeACopy(subdir, names) || lastUse.Before(lastUseOfAOF(dir, names))
		others = append(others, other)
	}
	return others
}

var (
	// copyEnding matches what people add to the name of a file that they keep.
	copyEnding = regexp.MustCompile(`^(~|[._-](bak|backup|old|orig|save|copy|broken|corrupt).*|\.\d)$`)
	dateInName = regexp.MustCompile(`20\d\d-?[01]\d-?[0-3]\d`)
	portInName = regexp.MustCompile(`(^|\D)([6-9]\d{3}|\d{5})(\D|$)`)
)

func isNamedLikeACopy(name string, names catalog.FileNames) bool {
	extendsOwn := slices.ContainsFunc(All(names), func(own string) bool {
		ending, found := strings.CutPrefix(name, own)
		return found && copyEnding.MatchString(ending)
	})
	return extendsOwn || dateInName.MatchString(name)
}

func readStart(path string) []byte {
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, 32))
	return start
}

// isCopyOfDump goes by the times inside the dumps, which copying does not change.
func isCopyOfDump(dir, name string, names catalog.FileNames) bool {
	if isNamedLikeACopy(name, names) {
		return true
	}
	saved, size := savedAt(filepath.Join(dir, name))
	ownSaved, ownSize := savedAt(filepath.Join(dir, names.Dump))
	if saved.IsZero() || ownSaved.IsZero() {
		return false
	}
	if saved.Equal(ownSaved) {
		return size == ownSize
	}
	// An older dump is still in use if it is a neighbour's, or if no server wrote the newer one.
	return saved.Before(ownSaved) && !portInName.MatchString(name) && !isAsRestored(dir, names, ownSize)
}

// isAsRestored reports whether the dump still has the twin that a restore gives it as an AOF.
func isAsRestored(dir string, names catalog.FileNames, dumpSize int64) bool {
	for _, twin := range []string{filepath.Join(names.AOFDir, names.AOF+firstBaseEnding), names.AOF} {
		if info, err := os.Stat(filepath.Join(dir, twin)); err == nil && info.Size() == dumpSize {
			return lastIncrement(filepath.Join(dir, names.AOFDir), names.AOF).IsZero()
		}
	}
	return false
}

// savedAt returns a zero time for a dump that cannot be read.
func savedAt(path string) (_ time.Time, size int64) {
	file, err := os.Open(path)
	if err != nil {
		return time.Time{}, 0
	}
	defer file.Close()
	header, _ := rdb.Peek(file)
	size, _ = file.Seek(0, io.SeekEnd)
	return header.Created, size
}

// lastUseOfAOF is when a server last wrote to the AOF with these names, or zero.
func lastUseOfAOF(dir string, names catalog.FileNames) time.Time {
	multiPart := lastIncrement(filepath.Join(dir, names.AOFDir), names.AOF)
	if !multiPart.IsZero() {
		return multiPart
	}
	return lastWrite(filepath.Join(dir, names.AOF))
}

// lastIncrement is when a multi-part AOF was last appended to. It is zero for one that a restore
// has written and no server has opened.
func lastIncrement(aofDir, aofName string) (last time.Time) {
	entries, _ := os.ReadDir(aofDir)
	for _, entry := range entries {
		isIncrement := strings.HasPrefix(entry.Name(), aofName+".") && strings.HasSuffix(entry.Name(), ".incr.aof")
		if written := lastWrite(filepath.Join(aofDir, entry.Name())); isIncrement && written.After(last) {
			last = written
		}
	}
	return last
}

func lastWrite(path string) time.Time {
	info, err := os.Stat(path)
	if err != nil {
		return time.Time{}
	}
	return info.ModTime()
}
