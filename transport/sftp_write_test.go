package transport

import (
	"context"
	"errors"
	"os"
	"sync"
	"testing"
	"time"

	"redoubt/internal/rig"
)

const stripedSize = 2*stripeBytes + 17

// putInStripes holds the first stripe back until another session has begun the
// second stripe. At that moment it calls meanwhile.
func putInStripes(ctx context.Context, s Store, b blob, meanwhile func()) error {
	begun := make(chan struct{})
	begin := sync.OnceFunc(func() {
		meanwhile()
		close(begun)
	})
	source := readerFunc(func(p []byte, offset int64) (int, error) {
		switch offset {
		case 0:
			select {
			case <-begun:
			case <-time.After(time.Minute):
				return 0, errors.New("no second session began")
			}
		case stripeBytes:
			begin()
		}
		return b.reader().ReadAt(p, offset)
	})
	_, err := s.Put(ctx, "file", source, b.digest())
	return err
}

func TestTwoSessionsWriteALargeFile(t *testing.T) {
	t.Parallel()
	server := rig.StartSSH(t, rig.SSHShell)
	b := newBlob(stripedSize)
	o, proxy := proxiedSSH(t, server)
	s := open(t, o)
	ctx, cancel := context.WithCancel(t.Context())
	wantKind(t, putInStripes(ctx, s, b, cancel), context.Canceled)
	wantKeys(t, s, "")

	before := proxy.Bytes()
	rig.Must(t, putInStripes(t.Context(), s, b, func() {}))
	wantEqual(t, "sent once", proxy.Bytes()-before < stripedSize*11/10, true)
	wantEqual(t, "leftovers", len(temporaries(t, server.Dir)), 0)
	wantContent(t, s, "file", b)
}

func TestLargeFileWithNoUseOfASecondSession(t *testing.T) {
	t.Parallel()
	b := newBlob(stripedSize)
	t.Run("not allowed", func(t *testing.T) {
		server := rig.StartSSH(t, rig.SSHShell, "MaxSessions 1")
		s := open(t, sshOptions(server))
		put(t, s, "file", b)
		wantContent(t, s, "file", b)
	})
	t.Run("its writes are refused", func(t *testing.T) {
		// Every session but the first refuses to write.
		const serve = `mkdir "$0.first" 2>/dev/null || set -- -P write; exec /usr/lib/openssh/sftp-server "$@"`
		script := rig.WriteFile(t, t.TempDir()+"/serve", []byte(serve))
		server := rig.StartSSH(t, rig.SSHNoSFTP, "Subsystem sftp /bin/sh "+script)
		s := open(t, withScheme(sshOptions(server), "sftp"))
		rig.Must(t, putInStripes(t.Context(), s, b, func() {}))
		wantContent(t, s, "file", b)
	})
	t.Run("the writes are lost", func(t *testing.T) {
		server := rig.StartSSH(t, rig.SSHShell)
		s := open(t, sshOptions(server))
		rig.Must(t, putInStripes(t.Context(), s, b, func() {
			// A file of the right size takes the place of the open file.
			name := temporaries(t, server.Dir)[0]
			rig.Must(t, os.Remove(name))
			rig.WriteFile(t, name, make([]byte, stripedSize))
		}))
		wantContent(t, s, "file", b)
	})
}
