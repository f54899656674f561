package dumpdiff

import (
	"context"
	"fmt"
	"slices"

	"redoubt/internal/format/rdb"
)

// A comparison holds a record of each wanted key, and checks the other dump's keys against them.
type comparison struct {
	digester *digester
	slackMS  uint64
	wanted   []record // by ID
	named    shortlist
	result   Result
}

func newComparison(o Options) *comparison {
	slackMS := max(o.ExpirySlack.Milliseconds(), 0)
	return &comparison{
		digester: newDigester(o.AsOf.UnixMilli(), slackMS),
		slackMS:  uint64(slackMS),
		named:    shortlist{limit: o.MaxNamed},
	}
}

func (c *comparison) loadWanted(ctx context.Context, path string) error {
	summary, err := checkFile(ctx, path)
	if err != nil {
		return err
	}
	c.wanted = make([]record, 0, summary.Keys+int64(summary.Functions))
	visitor := c.digester.visitor(func(db int, _ []byte, r record) error {
		c.wanted = append(c.wanted, r)
		if db != libraryDB {
			c.result.Keys++
		}
		return nil
	})
	if err := decodeFile(ctx, path, visitor); err != nil {
		return err
	}

	slices.SortFunc(c.wanted, func(a, b record) int { return a.id.compare(b.id) })
	for i := 1; i < len(c.wanted); i++ {
		if c.wanted[i].id == c.wanted[i-1].id {
			return fmt.Errorf("read %s: %w", path, errDuplicate)
		}
	}
	return nil
}

// find returns nil if the key is not wanted.
func (c *comparison) find(id keyID) *record {
	i, found := slices.BinarySearchFunc(c.wanted, id, func(r record, id keyID) int { return r.id.compare(id) })
	if !found {
		return nil
	}
	return &c.wanted[i]
}

func (c *comparison) matchGot(ctx context.Context, path string) error {
	if _, err := checkFile(ctx, path); err != nil {
		return err
	}
	return decodeFile(ctx, path, c.digester.visitor(c.match))
}

func (c *comparison) match(db int, name []byte, got record) error {
	want := c.find(got.id)
	if want == nil {
		if !got.mayBeAbsent {
			c.result.Extra++
			c.named.add(db, name, Extra)
		}
		return nil
	}
	if want.matched {
		return errDuplicate
	}
	want.matched = true

	sameOutside := got.typ == want.typ && c.sameExpiry(got, *want)
	switch {
	case sameOutside && got.content == want.content:
		// The key is equal.
	case sameOutside && got.opaque:
		c.result.Opaque++
	default:
		c.result.Changed++
		c.named.add(db, name, Changed)
	}
	return nil
}

func (c *comparison) sameExpiry(a, b record) bool {
	// The distance between two signed numbers always fits an unsigned one.
	distance := uint64(max(a.expiryMS, b.expiryMS)) - uint64(min(a.expiryMS, b.expiryMS))
	return a.expires == b.expires && distance <= c.slackMS
}

// findMissing counts the wanted keys that were not matched. Records hold no names, so it
// reads the dump again to name them.
func (c *comparison) findMissing(ctx context.Context, path string) error {
	c.wanted = slices.DeleteFunc(c.wanted, func(r record) bool { return r.matched || r.mayBeAbsent })
	c.result.Missing = int64(len(c.wanted))
	if c.result.Missing == 0 || c.named.limit <= 0 {
		return nil
	}
	nameIfMissing := func(db int, name []byte) {
		id := c.digester.keyID(db, name)
		if c.find(id) != nil {
			c.named.add(db, name, Missing)
		}
	}
	return decodeFile(ctx, path, rdb.Visitor{
		Key: func(k *rdb.Key) bool {
			nameIfMissing(k.DB, k.Name)
			return false
		},
		Library: func(name string, _ []byte) error {
			nameIfMissing(libraryDB, []byte(name))
			return nil
		},
	})
}
