package agent

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"redoubt/internal/config"
	"redoubt/internal/redis/throwaway"
	"redoubt/internal/repo/catalog"
)

// workbench is a private directory, and the server to run in it.
type workbench struct {
	*throwaway.Dir
	options throwaway.Options
}

// newWorkbench checks that there is a server, and memory and disk for the data.
func (a *Agent) newWorkbench(m *catalog.Manifest, size int64, parents ...string) (*workbench, error) {
	binary, err := throwaway.Find(a.cfg.ServerBinary, m.Server.Flavor)
	if err != nil && a.cfg.ServerBinary != "" {
		return nil, config.Errorf("%w", err)
	} else if err != nil {
		return nil, err
	}
	if err := throwaway.CheckMemory(cmp.Or(m.UsedMemory, 3*m.Plain.Size)); err != nil {
		return nil, err
	}
	dir, err := a.privateDir(size, parents...)
	if err != nil {
		return nil, err
	}
	o := throwaway.Options{Binary: binary, Modules: a.cfg.ServerModules}
	if len(m.Databases) > 0 {
		o.Databases = min(slices.MaxFunc(m.Databases, func(a, b catalog.Database) int { return a.Index - b.Index }).Index, 1<<16) + 1
	}
	return &workbench{dir, o}, nil
}

// privateDir makes a directory for plain data in the first parent that has room.
func (a *Agent) privateDir(size int64, parents ...string) (*throwaway.Dir, error) {
	var errs []error
	for _, parent := range parents {
		err := a.checkRoom(parent, size)
		if err == nil {
			var dir *throwaway.Dir
			if dir, err = throwaway.NewDir(parent); err == nil {
				return dir, nil
			}
		}
		errs = append(errs, err)
	}
	return nil, fmt.Errorf("there is nowhere to put the plain data: %w", errors.Join(errs...))
}
