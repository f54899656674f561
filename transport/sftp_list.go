package transport

import (
	"errors"
	"io/fs"
)

// largeDirectoryBytes is the size from which a directory is read in a stream. File systems
// count a directory's size differently, but each gives at least a byte to an entry.
const largeDirectoryBytes = 32 << 10

// readDir streams a large directory through a session of its own, because the library
// holds a whole directory in memory.
func (s sftpFS) readDir(a *attempt, name string, take func([]dirEntry) error) error {
	info, err := s.Stat(name)
	if err != nil {
		return err
	}
	if info.IsDir() && info.Size() >= largeDirectoryBytes {
		if err := s.streamDir(a, name, take); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	infos, err := s.readWholeDir(a, name)
	if err != nil {
		return err
	}
	return take(entriesOf(infos))
}

// readWholeDir makes sure that a listing is complete. The library sees a closed channel as
// io.EOF, and takes that for the end of the directory. An answer to one more request
// proves that the channel was still open.
func (s sftpFS) readWholeDir(a *attempt, name string) ([]fs.FileInfo, error) {
	// A directory may take many round trips, and the library reports no progress.
	done := a.allowSilence(0)
	defer done()
	infos, err := s.ReadDir(name)
	if err != nil {
		return nil, err
	}
	_, err = s.Lstat(name)
	return infos, err
}

// streamDir returns errors.ErrUnsupported if it cannot open the directory. The library then
// does the work, or gives the reason.
func (s sftpFS) streamDir(a *attempt, name string, take func([]dirEntry) error) error {
	session, release, err := s.conn.acquireSession(a)
	if err != nil {
		return asUnsupported(err)
	}
	defer release()
	stream, err := openDirStream(session, name)
	if err != nil {
		return asUnsupported(err)
	}
	// OpenSSH answers in order, so its round trips can overlap.
	inFlight := 1
	if s.conn.serverIs("OpenSSH") {
		inFlight = packetsInFlight
	}
	return stream.read(inFlight, take)
}
