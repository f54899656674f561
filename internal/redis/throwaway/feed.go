package throwaway

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"redoubt/internal/format/aof"
)

const (
	// emptyDump stands in for the dump of an AOF that has none. Every server loads it.
	emptyDump = "REDIS0006\xff\x00\x00\x00\x00\x00\x00\x00\x00"
	// farFuture is the latest expiry that Redis takes for a hash field, as an argument.
	farFuture = "$14\r\n70368744177663\r\n"
	// maxUnsent is how many bytes of commands are scanned before they are sent.
	maxUnsent = 256 << 10
)

// AOF is a file of commands, which may start with a dump.
type AOF struct {
	File           io.ReaderAt
	DumpSize, Size int64
}

// A feed sends an AOF to a replica, as a full synchronization and a stream of commands.
type feed struct {
	AOF
	out    *bufio.Writer
	buffer []byte
	// offset is the replication offset, which counts the bytes that follow the dump.
	offset int64
}

// sendTo returns the offset that the replica will have when it has run every command.
func (a AOF) sendTo(replica io.Writer) (offset int64, _ error) {
	f := &feed{AOF: a, out: bufio.NewWriterSize(replica, aof.BufferSize), buffer: make([]byte, aof.BufferSize)}
	if err := f.sendDump(); err != nil {
		return 0, err
	}
	f.offset = 0
	if err := f.sendCommands(); err != nil {
		return 0, err
	}
	return f.offset, f.out.Flush()
}

func (f *feed) sendDump() error {
	f.send("+FULLRESYNC " + newReplicationID() + " 0\r\n")
	if f.DumpSize == 0 {
		f.send(fmt.Sprintf("$%d\r\n%s", len(emptyDump), emptyDump))
		return nil
	}
	f.send(fmt.Sprintf("$%d\r\n", f.DumpSize))
	return f.sendRange(0, f.DumpSize)
}

// sendCommands leaves out the annotations, and the commands that change no data.
func (f *feed) sendCommands() error {
	// An AOF starts in database 0, but a replica starts in the database that the dump names.
	f.send(string(aof.SelectCommand(0)))

	commands := io.NewSectionReader(f.File, f.DumpSize, f.Size-f.DumpSize)
	scanner := aof.NewScanner(bufio.NewReaderSize(commands, aof.BufferSize), aof.Point{Bytes: f.DumpSize})
	unsent := f.DumpSize
	for {
		start := scanner.At.Bytes
		item, err := scanner.Next(aof.Nowhere)
		if err == io.EOF {
			return f.sendRange(unsent, start)
		}
		if err != nil {
			return fmt.Errorf("read the command at byte %d: %w", start, err)
		}
		end := scanner.At.Bytes
		switch {
		case item.Verb == aof.Note, item.Verb == aof.Noise:
			err = f.sendRange(unsent, start)
			unsent = end
		case item.Is("HPERSIST"):
			err = f.sendPersist(unsent, start, end)
			unsent = end
		case end-unsent >= maxUnsent:
			err = f.sendRange(unsent, end)
			unsent = end
		}
		if err != nil {
			return err
		}
	}
}

// sendPersist sends the commands from unsent on, and then the HPERSIST between start and end.
// Even as a replica, Redis ignores HPERSIST for a field whose expiry has passed by its own
// clock. So an HPEXPIREAT first moves the expiries of the same fields into the far future.
func (f *feed) sendPersist(unsent, start, end int64) error {
	if err := f.sendRange(unsent, start); err != nil {
		return err
	}
	const maxHeadSize = 64
	head := make([]byte, min(end-start, maxHeadSize))
	if _, err := f.File.ReadAt(head, start); err != nil {
		return err
	}
	// The lines are the count of arguments, the name's length, the name and the key's length.
	lines := strings.SplitAfterN(string(head), "\n", 5)
	var count, keySize int64
	if len(lines) == 5 {
		_, _ = fmt.Sscanf(lines[0], "*%d", &count) // The scanner has checked both numbers.
		_, _ = fmt.Sscanf(lines[3], "$%d", &keySize)
	}
	if hasKey := count > 1; !hasKey {
		return f.sendRange(start, end) // The server will refuse it.
	}
	keyStart := start + int64(len(lines[0])+len(lines[1])+len(lines[2]))
	keyEnd := keyStart + int64(len(lines[3])) + keySize + int64(len("\r\n"))

	f.send(fmt.Sprintf("*%d\r\n$10\r\nHPEXPIREAT\r\n", count+1))
	if err := f.sendRange(keyStart, keyEnd); err != nil {
		return err
	}
	f.send(farFuture)
	if err := f.sendRange(keyEnd, end); err != nil {
		return err
	}
	return f.sendRange(start, end)
}

func (f *feed) send(text string) {
	_, _ = f.out.WriteString(text) // The next write or the flush reports a failure.
	f.offset += int64(len(text))
}

// sendRange sends a part of the file.
func (f *feed) sendRange(start, end int64) error {
	for start < end {
		piece := f.buffer[:min(end-start, int64(len(f.buffer)))]
		if _, err := f.File.ReadAt(piece, start); err != nil {
			return err
		}
		if _, err := f.out.Write(piece); err != nil {
			return err
		}
		start += int64(len(piece))
		f.offset += int64(len(piece))
	}
	return nil
}
