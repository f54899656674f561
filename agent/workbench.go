package agent

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"redoubt/internal/redis/throwaway"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/usage"
)

// workbench is a private directory, and the server to run in it.
type workbench struct {
	*workdir.Private
	options throwaway.Options
}

// newWorkbench checks that there is a server, and memory and disk for the data.
func (a *Agent) newWorkbench(m *catalog.Manifest, size int64, parents ...string) (*workbench, error) {
	binary, err := throwaway.Find(a.cfg.ServerBinary, m.Server.Flavor)
	if err != nil && a.cfg.ServerBinary != "" {
		return nil, usage.Errorf("%w", err)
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
func (a *Agent) privateDir(size int64, parents ...string) (*workdir.Private, error) {
	var errs []error
	for _, parent := range parents {
		err := a.checkRoom(parent, size)
		if err == nil {
			var dir *workdir.Private
			if dir, err = workdir.NewPrivate(parent); err == nil {
				return dir, nil
			}
		}
		errs = append(errs, err)
	}
	return nil, fmt.Errorf("there is nowhere to put the plain data: %w", errors.Join(errs...))
}
