package conn

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// endMarkerBytes is the length of the marker that ends a diskless snapshot.
const endMarkerBytes = 40

// ReadSnapshot copies the snapshot that PSync has announced to w.
func (l *Link) ReadSnapshot(w io.Writer) error { return receiveSnapshot(l.Reader, w) }

// receiveSnapshot copies a snapshot, and consumes no byte that follows it. The header gives
// either the snapshot's size or the marker that ends the snapshot.
func receiveSnapshot(r *bufio.Reader, w io.Writer) error {
	header, err := readReply(r)
	if err != nil {
		return err
	}
	marker, hasMarker := strings.CutPrefix(header, "$EOF:")
	if hasMarker && len(marker) == endMarkerBytes {
		return copyUntil(r, w, []byte(marker))
	}
	size, err := strconv.ParseUint(header[1:], 10, 63)
	if header[0] != '$' || err != nil {
		return fmt.Errorf("the server sent %.80q where a snapshot should start", header)
	}
	_, err = io.CopyN(w, r, int64(size))
	return err
}

// copyUntil copies what comes before marker, and then skips the marker.
func copyUntil(r *bufio.Reader, w io.Writer, marker []byte) error {
	for {
		if _, err := r.Peek(len(marker)); err != nil {
			return err
		}
		data, _ := r.Peek(r.Buffered())
		end := bytes.Index(data, marker)
		found := end >= 0
		if !found {
			// The last bytes could be the start of the marker, so they stay in the buffer.
			end = len(data) - len(marker) + 1
		}
		if _, err := w.Write(data[:end]); err != nil {
			return err
		}
		if found {
			_, err := r.Discard(end + len(marker))
			return err
		}
		if _, err := r.Discard(end); err != nil {
			return err
		}
	}
}
