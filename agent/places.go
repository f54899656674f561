package agent

import (
	"path/filepath"
	"strings"

	"redoubt/internal/config"
	"redoubt/internal/human"
	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/usage"
)

// open prepares a repository of the given places.
func (a *Agent) open(places ...repo.Settings) *repo.Repo {
	return repo.Open(a.repoOptions(), places...)
}

// openAll prepares the local store, which comes first, and all targets.
func (a *Agent) openAll() *repo.Repo { return a.open(a.allPlaces()...) }

func (a *Agent) openLocal() *repo.Repo { return a.open(a.place(a.cfg.Local)) }

// openFrom prepares the one place that --from names, or all if from is empty. With
// deleted, buckets also show what lies behind delete markers.
func (a *Agent) openFrom(from string, deleted bool) (*repo.Repo, error) {
	places := a.allPlaces()
	if from != "" {
		named, err := a.namedPlace(from)
		if err != nil {
			return nil, err
		}
		places = []repo.Settings{a.fromPlace(named)}
	}
	for i := range places {
		places[i].ShowDeleted = deleted
		places[i].Prune = false // These jobs only read, so they need not list all of a long journal.
	}
	return a.open(places...), nil
}

func (a *Agent) repoOptions() repo.Options {
	return repo.Options{Name: a.cfg.Name, Work: a.work, Log: a.log, Now: a.now, Progress: a.env.Progress, Keyring: a.keyring()}
}

func (a *Agent) allPlaces() []repo.Settings {
	places := []repo.Settings{a.place(a.cfg.Local)}
	for _, target := range a.cfg.Targets {
		places = append(places, a.place(target))
	}
	return places
}

func (a *Agent) place(p config.Place) repo.Settings {
	return repo.Settings{
		Name:         p.Name,
		URL:          p.Link.URL,
		Dir:          p.Dir(),
		IsLocal:      p.Name == config.LocalName,
		IsS3:         p.IsS3(),
		Link:         p.Options,
		Policy:       p.Policy,
		Prune:        p.Prune,
		TakesJournal: p.TakesJournal(),
		Following:    a.cfg.Follow,
		KeepJournal:  a.cfg.KeepJournal,
		Retention:    a.cfg.RetentionOf(p),
		MaxAge:       p.MaxAge,
	}
}

// fromPlace is place for what --from names, which need not be in the settings.
func (a *Agent) fromPlace(p config.Place) repo.Settings {
	settings := a.place(p)
	settings.IsForeign = a.cfg.SamePlace(p) == nil
	return settings
}

// namedPlace reads --from: a place's name, a URL or a directory.
func (a *Agent) namedPlace(from string) (config.Place, error) {
	if p := a.cfg.Place(from); p != nil {
		return *p, nil
	}
	if strings.Contains(from, "://") {
		return a.cfg.Target("from", from)
	}
	if dir, _ := filepath.Abs(from); workdir.IsDir(dir) {
		return a.cfg.Target("from", config.FileURL(dir))
	}
	var names []string
	for _, p := range a.allPlaces() {
		names = append(names, p.Name)
	}
	return config.Place{}, usage.Errorf("--from: %q is no file, directory or URL, nor one of the places: %s", from, human.List(names))
}
