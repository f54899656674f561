package transport

import (
	"context"
	"slices"
	"strings"
	"sync"
)

// Walk gives visit every object below dir, and holds none of them. An error of visit ends
// the walk. After a retry, an object may come again.
//
// A bucket goes in the order of the keys, and starts behind the key after. With ShowDeleted,
// it gives every version of a key, newest first. Other places have no order, and ignore after.
func (s *store) Walk(ctx context.Context, dir, after string, visit func(Object) error) error {
	dir, keys := normalizeDirectory(dir)
	// An attempt that was given up on may still be running. It must not visit any more.
	var visiting sync.Mutex
	ended := false
	defer func() {
		visiting.Lock()
		defer visiting.Unlock()
		ended = true
	}()
	return s.do(ctx, "list", keys, func(a *attempt) error {
		return s.backend.list(a, dir, after, func(o Object) error {
			plausible := isBelow(dir, o.Key) && o.Size >= 0
			if !plausible || isTemporary(o.Key) {
				return nil
			}
			visiting.Lock()
			defer visiting.Unlock()
			if ended || a.Err() != nil {
				return context.Cause(a)
			}
			resume := a.pauseWatchdog()
			defer resume()
			return permanent(visit(o))
		})
	})
}

func (s *store) List(ctx context.Context, dir string) ([]Object, error) {
	var objects []Object
	err := s.Walk(ctx, dir, "", func(o Object) error {
		if len(objects) == maxListed {
			return errTooMany
		}
		objects = append(objects, o)
		return nil
	})
	if err != nil {
		return nil, err
	}
	// Of the versions of a key, the first is the newest.
	slices.SortStableFunc(objects, func(a, b Object) int { return strings.Compare(a.Key, b.Key) })
	return slices.CompactFunc(objects, func(a, b Object) bool { return a.Key == b.Key }), nil
}
