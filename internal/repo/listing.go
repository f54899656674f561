package repo

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
	"redoubt/transport"
)

// This file lists one place.

// listLimits are counted in files.
type listLimits struct {
	// longJournal is the size from which only the needed parts of a journal are listed.
	longJournal int
	// run is how many unneeded files in a row let a listing skip ahead. It is more than the parts
	// of one merged segment make, so that no skipped segment reaches beyond the run.
	run int
	// slow is how many files a listing may read before it is warned of.
	slow int
	// held bounds the memory that a place can make us use.
	held int
}

var defaultListLimits = listLimits{longJournal: 60_000, run: 13_500, slow: 500_000, held: 10_000_000}

const trimAdvice = "remove the old part of the journal, as docs/targets.md says under \"A target that is never pruned\""

var errLongJournal = errors.New("the journal is long")

// contents is what a listing found.
type contents struct {
	listing catalog.Listing
	// unlisted names the stretches of the journal that the place holds beside the listing's segments.
	unlisted []catalog.ID
	// versions has each file's versions, oldest first. It is nil without ShowDeleted.
	versions map[string][]transport.Object
	// filesRead counts the files that the place had to send.
	filesRead int
	// long says that the next listing need not try to hold the whole journal.
	long bool
}

// walker is a store that can list without holding the result.
type walker interface {
	Walk(ctx context.Context, dir, after string, visit func(transport.Object) error) error
}

// walk visits the files below dir. A bucket goes in order, and starts behind the key after.
func (p *Place) walk(ctx context.Context, dir, after string, visit func(transport.Object) error) error {
	if store, ok := p.store.(walker); ok {
		return store.Walk(ctx, dir, after, visit)
	}
	objects, err := p.store.List(ctx, dir)
	if err != nil {
		return err
	}
	for _, object := range objects {
		if err := visit(object); err != nil {
			return err
		}
	}
	return nil
}

// fileList gathers the files that a listing holds.
type fileList struct {
	objects []transport.Object
	limit   int
}

func (l *fileList) add(object transport.Object) error {
	if len(l.objects) == l.limit {
		return fmt.Errorf("there are more than %d files; %s", l.limit, trimAdvice)
	}
	l.objects = append(l.objects, object)
	return nil
}

func (p *Place) readContents(ctx context.Context) (contents, error) {
	// Pruning must see all: a part of a pinned journal would look useless without the rest.
	mayShorten := !p.IsLocal && (!p.Prune || p.IsForeign)
	if !p.snapshot().long {
		all, err := p.readWhole(ctx, mayShorten)
		if !errors.Is(err, errLongJournal) {
			return all, err
		}
	}
	needed, err := p.readNeeded(ctx)
	if errors.Is(err, errMisleadingTimes) {
		return p.readWhole(ctx, false)
	}
	return needed, err
}

func (p *Place) readWhole(ctx context.Context, stopIfLong bool) (contents, error) {
	files := fileList{limit: p.limits.held}
	journalPrefix := p.journalDir() + "/"
	journalFiles := 0
	err := p.walk(ctx, p.dataSet, "", func(object transport.Object) error {
		if strings.HasPrefix(object.Key, journalPrefix) {
			journalFiles++
		}
		if stopIfLong && journalFiles > p.limits.longJournal {
			return errLongJournal
		}
		return files.add(object)
	})
	if err != nil {
		return contents{}, err
	}
	return p.contentsOf(files.objects), nil
}

func (p *Place) journalDir() string { return path.Join(p.dataSet, string(catalog.Journal)) }

// contentsOf describes each file by its oldest version, which comes last.
func (p *Place) contentsOf(objects []transport.Object) contents {
	found := contents{listing: catalog.Read(p.dataSet, objects), filesRead: len(objects)}
	if p.ShowDeleted {
		found.versions = versionsByKey(objects)
	}
	return found
}

// Warnings says what this job has learnt of the place that may become a failure.
func (p *Place) Warnings() (warnings warning.List) {
	if n := p.snapshot().filesRead; n > p.limits.slow {
		warnings.Addf("%s is getting slow to list: each listing reads %d files; %s", p.Name, n, trimAdvice)
	}
	warnings.Add(p.storeWarnings())
	return warnings
}

func (p *Place) storeWarnings() (warnings warning.List) {
	if store, ok := p.store.(interface{ Warnings() []string }); ok {
		for _, text := range store.Warnings() {
			warnings.Addf("%s: %s", p.Name, text)
		}
	}
	return warnings
}
