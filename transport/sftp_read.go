package transport

import (
	"io/fs"
	"slices"

	"github.com/pkg/sftp"
)

func (s sftpFS) read(a *attempt, name string, d *download) error {
	waitForStat := inBackground(func() (fs.FileInfo, error) { return s.Stat(name) })
	f, err := s.Open(name)
	if err != nil {
		return translateSFTPError(name, err)
	}
	// Nothing depends on the server's answer to Close, so the call does not wait for it.
	defer func() { go f.Close() }()
	info, err := waitForStat()
	if err != nil {
		return translateSFTPError(name, err)
	}
	if err := d.beginFile(name, info); err != nil {
		return err
	}
	return readPackets(a, f, name, d)
}

// pendingPacket waits for the answer to a read request.
type pendingPacket func() ([]byte, error)

// readPackets writes the rest of a file to d, and keeps many requests in flight. The
// library's parallel download is not used, because it silently skips bytes when a
// server answers with fewer bytes than it was asked for.
func readPackets(a *attempt, f *sftp.File, name string, d *download) error {
	var queue []pendingPacket
	var freeBuffer []byte
	nextOffset := d.offset
	for d.offset < d.size {
		for nextOffset < d.size && len(queue) < packetsInFlight {
			size := int(min(packetBytes, d.size-nextOffset))
			buffer := slices.Grow(freeBuffer[:0], size)[:size]
			freeBuffer = nil
			queue = append(queue, requestPacket(f, buffer, nextOffset))
			nextOffset += packetBytes
		}
		waitForOldest := queue[0]
		queue = queue[1:]
		packet, err := waitForOldest()
		if err != nil {
			return translateSFTPError(name, err)
		}
		if err := a.transferred(len(packet)); err != nil {
			return err
		}
		if _, err := d.Write(packet); err != nil {
			return err
		}
		freeBuffer = packet
	}
	return nil
}

func requestPacket(f *sftp.File, buffer []byte, offset int64) pendingPacket {
	return inBackground(func() ([]byte, error) {
		_, err := f.ReadAt(buffer, offset)
		return buffer, err
	})
}
