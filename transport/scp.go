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

// maxLoginLines bounds what the account's login scripts may print.
const maxLoginLines = 1000

// scpFS is a host's file system, reached through classic SCP and the shell.
type scpFS struct{ *connection }

func startSCP(a *attempt, c *connection) (fileSystem, error) {
	s := scpFS{c}
	if err := s.runScript(a, findSCPScript, nil); err != nil {
		return nil, fmt.Errorf("starting SCP: %w", err)
	}
	return s, nil
}

// runScript runs a script in sh. The handler is nil for a script that takes no input
// and prints nothing.
func (s scpFS) runScript(a *attempt, script string, handle commandHandler, args ...string) error {
	command := "sh -c " + shellQuote(scriptPrelude+script) + " sh"
	for _, arg := range args {
		command += " " + shellQuote(arg)
	}
	return s.runCommand(a, command, func(in io.WriteCloser, out *bufio.Reader) error {
		if handle == nil {
			// If the server forces SFTP in place of the script, it waits until its input ends.
			_ = in.Close()
			return skipLoginOutput(out)
		}
		if err := skipLoginOutput(out); err != nil {
			return err
		}
		return handle(in, out)
	})
}

// skipLoginOutput reads up to and including the line with outputMarker.
func skipLoginOutput(out *bufio.Reader) error {
	for range maxLoginLines {
		line, err := readLine(out)
		if err != nil {
			return err
		}
		if line == outputMarker {
			return nil
		}
	}
	return permanent(errors.New("the account's login scripts print without end"))
}

var entryPattern = regexp.MustCompile(`^([0-9]{1,18}) (-?[0-9]{1,12}) (.+)$`)

// readEntry reads one line that $describe printed (see describeScript).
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

func (s scpFS) write(a *attempt, name string, src *io.SectionReader) error {
	send := func(in io.WriteCloser, out *bufio.Reader) error {
		return scpSend(a, in, out, a.meter(src), src.Size())
	}
	err := s.runScript(a, writeScript, send, name, path.Dir(name))
	if errors.Is(err, fs.ErrNotExist) {
		// A failed write must not be taken for a missing object.
		return permanent(opaque(err))
	}
	return err
}

func (s scpFS) link(a *attempt, from, to string) error {
	err := s.runScript(a, linkScript, nil, from, to, path.Dir(to))
	if failed, ok := errors.AsType[commandError](err); ok && failed.status == exitNoLink {
		return asUnsupported(err)
	}
	return err
}

// read resumes a download with tail, because scp can only send a file from its start.
func (s scpFS) read(a *attempt, name string, d *download) error {
	resuming := d.offset > 0
	script := readScript
	if resuming {
		script = resumeScript
	}
	receive := func(in io.WriteCloser, out *bufio.Reader) error {
		file, err := readEntry(out)
		if err != nil {
			return err
		}
		version := file.ModTime.String()
		if !resuming {
			return scpReceive(a, in, out, d, version)
		}
		if err := d.begin(file.Size, version); err != nil {
			return err
		}
		_, err = copyBuffered(d, a.meter(out))
		return err
	}
	return s.runScript(a, script, receive, name, fmt.Sprint(d.offset+1))
}

func (s scpFS) hash(a *attempt, name string, size int64) (Digest, error) {
	return s.hashFile(a, name, size, func() (int64, error) { return s.sizeOf(a, name) })
}

func (s scpFS) sizeOf(a *attempt, name string) (int64, error) {
	var file Object
	receive := func(_ io.WriteCloser, out *bufio.Reader) (err error) {
		file, err = readEntry(out)
		return err
	}
	err := s.runScript(a, statScript, receive, name)
	return file.Size, err
}

func (s scpFS) rename(a *attempt, from, to string) error {
	done := a.allowSilence(0)
	defer done()
	return s.runScript(a, renameScript, nil, from, to, path.Dir(to))
}

func (s scpFS) remove(a *attempt, name string) error {
	return s.runScript(a, removeScript, nil, name)
}

func (s scpFS) walk(a *attempt, dir string, visit visitor) error {
	receive := func(_ io.WriteCloser, out *bufio.Reader) error { return visitEntries(a, out, visit) }
	err := s.runScript(a, listScript, receive, dir)
	failed, commandFailed := errors.AsType[commandError](err)
	if !commandFailed || !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if !onlyFilesVanished(failed) {
		return permanent(opaque(err))
	}
	return nil
}

// visitEntries reads entries until the output ends.
func visitEntries(a *attempt, out *bufio.Reader, visit visitor) error {
	for {
		if _, err := out.Peek(1); err != nil {
			return nil // The exit status tells whether the listing is complete.
		}
		o, err := readEntry(out)
		if err != nil {
			return err
		}
		a.noteProgress()
		if err := visit(o); err != nil {
			return err
		}
	}
}

// onlyFilesVanished reports whether listScript failed only because files were renamed
// or deleted while find ran. The listing is then still good.
func onlyFilesVanished(failed commandError) bool {
	if failed.status != 1 {
		return false
	}
	for line := range strings.Lines(failed.stderr) {
		missing := errors.Is(kindOfMessage(line), fs.ErrNotExist)
		namesListedFile := strings.Contains(line, "./")
		if !missing || !namesListedFile {
			return false
		}
	}
	return true
}
