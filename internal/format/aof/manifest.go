package aof

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	// maxManifest is far above the few lines that a server writes.
	maxManifest     = 1 << 20
	maxManifestLine = 1024
	// A line has at least the keys file, seq and type, each with a value.
	minManifestWords = 6
)

// The types of file in a manifest. Only the first letter of a type counts.
const (
	baseFile        = "b"
	incrementalFile = "i"
	historyFile     = "h" // no longer loaded
)

// part is one file that a multi-part AOF's manifest lists.
type part struct {
	name string
	// line is its line in the manifest, kept whole when the manifest is rewritten.
	line string
}

// parseManifest returns the files that a server loads, in order.
func parseManifest(text string) ([]part, error) {
	if len(text) > maxManifest {
		return nil, fmt.Errorf("the AOF's manifest is longer than %d bytes", maxManifest)
	}
	var list partList
	number := 0
	for line := range strings.Lines(text) {
		number++
		if line[0] == '#' {
			continue
		}
		if err := list.add(line); err != nil {
			return nil, fmt.Errorf("line %d of the AOF's manifest: %w", number, err)
		}
	}
	parts := slices.Concat(list.base, list.increments)
	if len(parts) == 0 {
		return nil, errors.New("the AOF's manifest lists no file")
	}
	return parts, nil
}

// A partList collects the files of a manifest, line by line.
type partList struct {
	base, increments []part
	lastSeq          uint64 // of the increments
}

func (l *partList) add(line string) error {
	fields, err := lineFields(line)
	if err != nil {
		return err
	}
	p := part{name: fields["file"], line: line}
	if !isPlainName(p.name) {
		return errors.New("the file must be a plain name")
	}

	fileType := fields["type"]
	isIncrement := strings.HasPrefix(fileType, incrementalFile)
	seq, _ := strconv.ParseUint(fields["seq"], 10, 63)
	outOfOrder := isIncrement && seq <= l.lastSeq
	if seq == 0 || outOfOrder {
		return errors.New("the sequence number is missing or out of order")
	}

	switch {
	case strings.HasPrefix(fileType, baseFile) && len(l.base) == 0:
		l.base = append(l.base, p)
	case isIncrement:
		l.increments = append(l.increments, p)
		l.lastSeq = seq
	case strings.HasPrefix(fileType, historyFile):
		// A server ignores the file.
	default:
		return errors.New("the type is unknown, or it is a second base")
	}
	return nil
}

// isPlainName reports whether name can only be a file in the manifest's own directory.
func isPlainName(name string) bool {
	switch name {
	case "", ".", "..":
		return false
	}
	return !strings.ContainsAny(name, "/\\\x00")
}

// lineFields returns the values of a line by their keys, which it puts in lower case.
func lineFields(line string) (map[string]string, error) {
	if len(line) > maxManifestLine || !strings.HasSuffix(line, "\n") {
		return nil, errors.New("it is too long, or cut short")
	}
	words, err := splitQuoted(line)
	enoughPairs := len(words) >= minManifestWords && len(words)%2 == 0
	if err != nil || !enoughPairs {
		return nil, errors.New("it is not pairs of keys and values, such as: file NAME seq 1 type b")
	}
	fields := map[string]string{}
	for i := 0; i < len(words); i += 2 {
		fields[strings.ToLower(words[i])] = words[i+1]
	}
	return fields, nil
}
