package restore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"redoubt/internal/ctxio"
	"redoubt/internal/format/aof"
	"redoubt/internal/format/rdb"
	"redoubt/internal/format/segment"
	"redoubt/internal/redis/throwaway"
	"redoubt/internal/warning"
	"redoubt/verify"
)

// Form is the form in which a destination wants its data. The zero Form takes it as it is.
type Form struct {
	Dump DumpNeed
	// NoDumpAdvice ends the error if a dump is needed and cannot be made.
	NoDumpAdvice string
	// TTL is how the dump's expiries are rewritten.
	TTL rdb.TTLMode
	// DryRun only warns if a dump is needed and no server here can make it.
	DryRun bool
}

// DumpNeed says whether data with commands in it is made into a dump.
type DumpNeed int

// With PreferDump, a dump that cannot be made is only a warning, unless a command has failed.
const (
	KeepAOF DumpNeed = iota
	PreferDump
	NeedDump
)

const failedCommandAdvice = "If the server here lacks that command, give --server-binary or --server-module. " +
	"Otherwise restore --at a time before the command, or a snapshot by its ID"

// Transformer changes fetched data, in the directory where it is staged.
type Transformer struct {
	// Throwaway converts an AOF into a dump.
	Throwaway ThrowawayOptions
	Now       func() time.Time
}

// Transform replays the journal on the data, and brings the result into a form.
func (t Transformer) Transform(ctx context.Context, fetched []Data, to Staging) (all []Data, warnings warning.List, _ error) {
	for _, data := range fetched {
		data, more, err := t.transform(ctx, data, to)
		warnings.Add(more)
		if err != nil {
			return nil, warnings, err
		}
		all = append(all, data)
	}
	return all, warnings, nil
}

func (t Transformer) transform(ctx context.Context, data Data, to Staging) (Data, warning.List, error) {
	data, warnings, err := replayJournal(ctx, data, to.Durable)
	if err != nil {
		return data, warnings, err
	}
	if data.IsAOF && data.Path != "" {
		var more warning.List
		data, more, err = t.settleForm(ctx, data, to.Form)
		warnings.Add(more)
		if err != nil {
			return data, warnings, err
		}
	}
	if changesExpiries(to.Form.TTL) && !data.IsAOF {
		data, err = t.rewriteExpiries(ctx, data, to.Form.TTL)
	}
	return data, warnings, err
}

// settleForm makes an AOF into a dump, if the form asks for one or a server might load the AOF
// wrongly. It warns of the risks of an AOF that stays one.
func (t Transformer) settleForm(ctx context.Context, data Data, form Form) (Data, warning.List, error) {
	if form.Dump == KeepAOF {
		risks, err := findRisks(ctx, data, t.Now())
		if err != nil || !needsReplay(risks) {
			return data, explainRisks(risks), err
		}
	}
	dump, warnings, err := t.convert(ctx, data)
	_, commandFailed := errors.AsType[*throwaway.CommandError](err)
	switch {
	case err == nil, ctx.Err() != nil:
		return dump, warnings, err
	case commandFailed:
		return data, warnings, fmt.Errorf("nothing was restored, since the data would be wrong: %w\n%s", err, failedCommandAdvice)
	case form.Dump != NeedDump:
		warnings.Addf("no dump was made: %v", err)
	case form.DryRun:
		warnings.Addf("as things are, the real restore would fail, since the data is an AOF and could not be made into a dump: %v", err)
	default:
		return data, warnings, fmt.Errorf("the data is an AOF, and could not be made into a dump: %w%s", err, form.NoDumpAdvice)
	}
	risks, err := findRisks(ctx, data, t.Now())
	warnings.Add(explainRisks(risks))
	return data, warnings, err
}

// replayJournal appends the journal's commands to the dump, which makes it an AOF.
func replayJournal(ctx context.Context, data Data, durable bool) (_ Data, warnings warning.List, _ error) {
	if data.journal == nil {
		return data, nil, nil
	}
	var replay segment.Replay
	err := withFile(data.Path, os.O_APPEND, durable, func(file *os.File) (err error) {
		if file == nil {
			replay, warnings, err = data.journal.replay(ctx, io.Discard, os.TempDir())
			return err
		}
		// Bytes after the dump's end would be read as commands.
		if data.Content.Trailing > 0 {
			if err := file.Truncate(data.Content.Size); err != nil {
				return err
			}
			data.Content.Trailing = 0
		}
		replay, warnings, err = data.journal.replay(ctx, file, filepath.Dir(data.Path))
		if err == nil && replay.Changes == 0 {
			return file.Truncate(data.Content.Size) // A SELECT alone is not worth an AOF.
		}
		return err
	})
	data.journal = nil
	data.IsAOF = replay.Changes > 0
	data.Replayed = replay.Changes
	data.replayedDB = replay.MaxDB
	if replay.Changes > 0 {
		data.Time = replay.Last
	}
	return data, warnings, err
}

// convert makes a dump of an AOF, through a throwaway server.
func (t Transformer) convert(ctx context.Context, data Data) (_ Data, warnings warning.List, _ error) {
	box, err := t.Throwaway.newSandbox(data.Manifest, filepath.Dir(data.Path))
	if err != nil {
		return data, nil, err
	}
	defer box.close()
	err = box.with(ctx, data, func(server *throwaway.Server, _ time.Duration) error { return server.SaveDump(ctx) })
	if err != nil {
		return data, nil, err
	}
	dump, err := t.replace(ctx, data, box.dir.File(throwaway.DumpName))
	if err != nil {
		return data, nil, err
	}
	if was := data.Content.Header; was != "" && was != dump.Content.Header {
		warnings.Addf("the server here wrote the data as %s, and the snapshot was %s; --server-binary chooses another", dump.Content.Header, was)
	}
	return dump, warnings, nil
}

// replace makes a new dump the data, once it has been walked.
func (t Transformer) replace(ctx context.Context, data Data, path string) (Data, error) {
	dump, err := os.Open(path)
	if err != nil {
		return data, err
	}
	defer dump.Close()
	summary, err := rdb.Walk(ctxio.Reader(ctx, dump), rdb.Options{Now: t.Now()})
	if err != nil {
		return data, err
	}
	if err := verify.Loadable(summary); err != nil {
		return data, err
	}
	data.Content = aof.Content{Summary: summary, Total: summary.Size}
	data.IsAOF = false
	return data, os.Rename(path, data.Path)
}

func changesExpiries(mode rdb.TTLMode) bool { return mode == rdb.TTLShift || mode == rdb.TTLDrop }

// expiryChange is what --ttl does to some data.
func expiryChange(data Data, mode rdb.TTLMode, now time.Time) (rdb.TTL, error) {
	if mode == rdb.TTLShift && data.Time.Unix() <= 0 {
		return rdb.TTL{}, errors.New("--ttl shift needs the time of the data, and this dump does not record it; --ttl drop works")
	}
	if data.Time.Unix() <= 0 {
		return rdb.TTL{Mode: mode}, nil
	}
	moment := data.Time
	if data.knownUntil.After(moment) {
		moment = data.knownUntil
	}
	return rdb.TTL{Mode: mode, By: max(0, now.Sub(moment)), AsOf: moment}, nil
}

func (t Transformer) rewriteExpiries(ctx context.Context, data Data, mode rdb.TTLMode) (Data, error) {
	change, err := expiryChange(data, mode, t.Now())
	if err != nil {
		return data, err
	}
	in, err := os.Open(data.Path)
	if err != nil {
		return data, err
	}
	defer in.Close()
	out, err := os.CreateTemp(filepath.Dir(data.Path), ".ttl-")
	if err != nil {
		return data, err
	}
	err = rdb.Rewrite(out, ctxio.Reader(ctx, in), change)
	if err := errors.Join(err, out.Close()); err != nil {
		return data, fmt.Errorf("--ttl %s: %w", mode, err)
	}
	return t.replace(ctx, data, out.Name())
}
