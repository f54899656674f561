package transport

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// The scripts are POSIX sh on one line, since some login shells allow no more.
// Paths reach them only as arguments.
const (
	// marker parts our output from whatever login scripts print.
	marker  = "redoubt-begins"
	prelude = `LC_ALL=C; export LC_ALL; umask 077; echo; echo ` + marker + `; `

	// describeScript sets $describe to a script that prints size, time and name of
	// its arguments: with the stat of GNU and BusyBox, that of BSD, or without any.
	describeScript = `if stat -L -c %s / >/dev/null 2>&1; then describe='stat -L -c "%s %Y %n" "$@"'; ` +
		`elif stat -L -f %z / >/dev/null 2>&1; then describe='stat -L -f "%z %m %N" "$@"'; ` +
		`else describe='for f; do t=$(date -r "$f" +%s) && n=$(wc -c <"$f") && printf "%d %s %s\n" $n "$t" "$f" || e=1; done; exit ${e:-0}'; fi; `
	statScript = describeScript + `ls -dL "$1" >/dev/null && sh -c "$describe" sh "$1" || exit; `

	// listScript prints nothing if the nearest existing ancestor is a directory that
	// we may look into. Names with a newline could pose as entries, and are skipped.
	listScript = describeScript + `d=$1; while [ ! -e "$d" ] && [ ! -L "$d" ]; do d=$(dirname "$d") || exit; done; ` +
		`[ -d "$d" ] || { printf "%s does not lead to a directory\n" "$d" >&2; exit 2; }; ` +
		`[ -x "$d" ] || { printf "%s: Permission denied\n" "$d" >&2; exit 2; }; [ "$d" = "$1" ] || exit 0; cd "$1" || exit 2; ` +
		`find -L . -name "*[[:cntrl:]]*" -prune -o -type f -exec sh -c "$describe" sh {} +`

	// renameScript syncs as well as the host can, since scp does not.
	renameScript = `[ ! -d "$2" ] || { printf "%s: Is a directory\n" "$2" >&2; exit 1; }; [ ! "$1" -ef "$2" ] || exit 0; ` +
		`sync "$1" 2>/dev/null; mv -f "$1" "$2" || exit; sync "$3" 2>/dev/null; exit 0`

	// exitNoLink is how linkScript says that the source is there, but ln failed.
	exitNoLink = 9
	linkScript = `ls -dL "$1" >/dev/null || exit; mkdir -p "$3" && ln "$1" "$2" || exit 9`
)

// scpFiles is a host's file system through classic SCP and its shell.
type scpFiles struct{ *connection }

func startSCP(a *attempt, c *connection) (files, error) {
	s := scpFiles{c}
	if err := s.script(a, `command -v scp >/dev/null || { echo "scp is not installed" >&2; exit 1; }`, nil); err != nil {
		return nil, fmt.Errorf("starting SCP: %w", err)
	}
	return s, nil
}

// script runs sh. A nil talk is for scripts that take no input and print nothing.
func (s scpFiles) script(a *attempt, script string, talk talker, args ...string) error {
	command := "sh -c " + quote(prelude+script) + " sh"
	for _, arg := range args {
		command += " " + quote(arg)
	}
	return s.run(a, command, func(in io.WriteCloser, out *bufio.Reader) error {
		if talk == nil {
			_ = in.Close() // or a forced SFTP server in the script's place would wait for ever
		}
		for range 1000 {
			if line, err := readLine(out); err != nil || line == marker && talk == nil {
				return err
			} else if line == marker {
				return talk(in, out)
			}
		}
		return permanent(errors.New("the account's login scripts print without end"))
	})
}

var entryPattern = regexp.MustCompile(`^([0-9]{1,18}) (-?[0-9]{1,12}) (.+)$`)

// readEntry reads a line of $describe.
func readEntry(r *bufio.Reader) (Object, error) {
	line, err := readLine(r)
	if err != nil {
		return Object{}, err
	}
	match := entryPattern.FindStringSubmatch(line)
	if match == nil {
		return Object{}, permanent(fmt.Errorf("the host sent %.80q in place of a file's size, time and name", line))
	}
	// The pattern admits only numbers that fit.
	size, _ := strconv.ParseInt(match[1], 10, 64)
	seconds, _ := strconv.ParseInt(match[2], 10, 64)
	return Object{Key: strings.TrimPrefix(match[3], "./"), Size: size, ModTime: time.Unix(seconds, 0)}, nil
}

func (s scpFiles) write(a *attempt, name string, src *io.SectionReader) error {
	err := s.script(a, `mkdir -p "$2" && exec scp -t "$1"`, func(in io.WriteCloser, out *bufio.Reader) error {
		return scpSend(a, in, out, a.meter(src), src.Size())
	}, name, path.Dir(name))
	if errors.Is(err, fs.ErrNotExist) {
		return permanent(opaque(err))
	}
	return err
}

func (s scpFiles) link(a *attempt, from, to string) error {
	err := s.script(a, linkScript, nil, from, to, path.Dir(to))
	if failed, ok := errors.AsType[commandError](err); ok && failed.status == exitNoLink {
		return fmt.Errorf("%w: %w", errors.ErrUnsupported, opaque(err))
	}
	return err
}

// read resumes with tail, because scp can only start from the top.
func (s scpFiles) read(a *attempt, name string, d *download) error {
	script := statScript + `exec scp -f "$1"`
	if d.offset > 0 {
		script = statScript + `exec tail -c "+$2" "$1"`
	}
	return s.script(a, script, func(in io.WriteCloser, out *bufio.Reader) error {
		file, err := readEntry(out)
		if err != nil {
			return err
		}
		if d.offset == 0 {
			return scpReceive(a, in, out, d, file.ModTime.String())
		}
		if err := d.begin(file.Size, file.ModTime.String()); err != nil {
			return err
		}
		_, err = pour(d, a.meter(out))
		return err
	}, name, fmt.Sprint(d.offset+1))
}

func (s scpFiles) hash(a *attempt, name string, size int64) (Digest, error) {
	return s.hashFile(a, name, size, func() (int64, error) {
		var file Object
		err := s.script(a, statScript, func(_ io.WriteCloser, out *bufio.Reader) (err error) {
			file, err = readEntry(out)
			return err
		}, name)
		return file.Size, err
	})
}

func (s scpFiles) rename(a *attempt, from, to string) error {
	defer a.patience(0)()
	return s.script(a, renameScript, nil, from, to, path.Dir(to))
}

// remove does without -f, under which some rm keep quiet about a closed directory.
func (s scpFiles) remove(a *attempt, name string) error {
	return s.script(a, `rm "$1"`, nil, name)
}

func (s scpFiles) walk(a *attempt, dir string) ([]Object, error) {
	var objects []Object
	err := s.script(a, listScript, func(_ io.WriteCloser, out *bufio.Reader) error {
		for len(objects) <= maxListed {
			if _, err := out.Peek(1); err != nil {
				return nil // the exit status tells whether that was all
			}
			o, err := readEntry(out)
			if err != nil {
				return err
			}
			a.beat()
			objects = append(objects, o)
		}
		return errTooMany
	}, dir)
	if failed, ok := errors.AsType[commandError](err); ok && errors.Is(err, fs.ErrNotExist) {
		// Files that were renamed or deleted while find ran are no failure.
		for line := range strings.Lines(failed.stderr) {
			if !errors.Is(kindOfMessage(line), fs.ErrNotExist) || !strings.Contains(line, "./") || failed.status != 1 {
				return nil, permanent(opaque(err))
			}
		}
		return objects, nil
	}
	return objects, err
}
