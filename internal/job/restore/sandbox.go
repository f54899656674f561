package restore

import (
	"cmp"
	"context"
	"os"
	"time"

	"redoubt/internal/redis/throwaway"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/usage"
)

// ThrowawayOptions says which server loads data for a conversion or a drill.
type ThrowawayOptions struct {
	// Binary is empty to look for one of the data's flavor.
	Binary  string
	Modules []string
	Work    *workdir.Dir
}

// sandbox is a private directory, and the throwaway server to run in it.
type sandbox struct {
	dir     *workdir.Private
	options throwaway.Options
	work    *workdir.Dir
}

// maxManifestDB keeps a forged manifest from making the server allocate without bound.
const maxManifestDB = 1 << 16

// newSandbox checks that there is a server, and memory and disk for a backup's data. It
// makes its directory in parent, or if that is empty, wherever there is room.
func (o ThrowawayOptions) newSandbox(m *catalog.Manifest, parent string) (*sandbox, error) {
	binary, err := throwaway.Find(o.Binary, m.Server.Flavor)
	if err != nil && o.Binary != "" {
		return nil, usage.Errorf("%w", err)
	}
	if err != nil {
		return nil, err
	}
	// Without the server's own figure, three times the dump is a fair guess.
	if err := throwaway.CheckMemory(cmp.Or(m.UsedMemory, 3*m.Plain.Size)); err != nil {
		return nil, err
	}
	box := &sandbox{work: o.Work, options: throwaway.Options{Binary: binary, Modules: o.Modules}}
	for _, db := range m.Databases {
		box.options.Databases = max(box.options.Databases, min(db.Index, maxManifestDB)+1)
	}
	if parent == "" {
		box.dir, err = o.Work.NewPrivate(m.Plain.Size)
	} else {
		box.dir, err = o.Work.NewPrivateIn(m.Plain.Size, parent)
	}
	if err != nil {
		return nil, err
	}
	return box, nil
}

// with runs a server that has the data while use runs. It does so only while no snapshot is being
// taken, since both need memory. The download before it holds up no backup.
func (s *sandbox) with(ctx context.Context, data Data, use func(server *throwaway.Server, loadTook time.Duration) error) error {
	release, err := s.work.AwaitTurn(ctx)
	if err != nil {
		return err
	}
	defer release()
	started := time.Now()
	server, err := s.load(ctx, data)
	if err != nil {
		return err
	}
	defer server.Stop()
	return use(server, time.Since(started))
}

// load runs the server, and waits until it has the data. A dump is moved into the directory,
// and an AOF is replayed from where it is.
func (s *sandbox) load(ctx context.Context, data Data) (*throwaway.Server, error) {
	options := s.options
	options.Databases = max(options.Databases, data.highestDB()+1)
	if !data.IsAOF {
		if err := os.Rename(data.Path, s.dir.File(throwaway.DumpName)); err != nil {
			return nil, err
		}
		return throwaway.Start(ctx, s.dir.Path(), options)
	}
	server, err := throwaway.Start(ctx, s.dir.Path(), options)
	if err != nil {
		return nil, err
	}
	if err := replayOn(ctx, server, data); err != nil {
		server.Stop()
		return nil, err
	}
	return server, nil
}

func replayOn(ctx context.Context, server *throwaway.Server, data Data) error {
	file, err := os.Open(data.Path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return server.Replay(ctx, throwaway.AOF{File: file, DumpSize: data.Content.Size, Size: info.Size()})
}

// close removes the directory. If that fails, the next sandbox there removes it.
func (s *sandbox) close() { _ = s.dir.Close() }
