package load

import (
	"context"
	"slices"
	"strings"

	"redoubt/internal/redis/conn"
)

// A library is a set of functions, which belongs to no database or slot.
type library struct{ name, code string }

func (j *job) wantsLibraries() bool {
	if j.Functions != nil {
		return *j.Functions
	}
	return len(j.Match) == 0 && len(j.DBs) == 0 && j.Prefix == ""
}

// addLibrary takes each name once, though every shard's dump has it.
func (j *job) addLibrary(code string) {
	lib := library{code: code}
	shebang, _, _ := strings.Cut(code, "\n")
	for word := range strings.FieldsSeq(shebang) {
		if name, ok := strings.CutPrefix(word, "name="); ok {
			lib.name = strings.Trim(name, `"'`)
		}
	}
	if i := slices.IndexFunc(j.found.libraries, func(l library) bool { return l.name == lib.name }); i < 0 {
		j.found.libraries = append(j.found.libraries, lib)
	} else if j.found.libraries[i].code != code {
		j.result.warn("the shards had different versions of the function library %s; the first shard's is restored", lib.name)
	}
}

func (j *job) checkLibraries(ctx context.Context) error {
	for _, n := range j.target.nodes {
		if len(j.found.libraries) == 0 {
			break
		}
		// Empty code is refused, but only after the permission is checked.
		switch err := n.FunctionLoad(ctx, "").Err(); {
		case hasPrefix(err, "unknown command") && j.Functions == nil:
			j.result.warn("%s has no functions, so the backup's %d libraries are left out", n.Address, len(j.found.libraries))
			j.found.libraries = nil
		case conn.IsHidden(err), !isRefusal(err):
			return n.Explain("FUNCTION LOAD", err)
		}
	}
	return nil
}

// sendLibraries loads each library on every primary.
func (j *job) sendLibraries(ctx context.Context) error {
	for _, lib := range j.found.libraries {
		var loaded bool
		var failure error
		for _, n := range j.target.nodes {
			l, err := n.connect(ctx, 0)
			if err != nil {
				return err
			}
			switch exists, err := j.sendLibrary(l, lib); {
			case isRefusal(err):
				failure = err
			case err != nil:
				return n.Explain("FUNCTION LOAD", err)
			case exists:
				j.result.warn("the function library %s exists and is kept; --replace overwrites it", lib.name)
			default:
				loaded = true
			}
		}
		if failure != nil {
			j.result.fail(0, []byte(lib.name), "this function library does not load: "+failure.Error())
		} else if loaded {
			j.result.Functions++
		}
	}
	return nil
}

func (j *job) sendLibrary(l *link, lib library) (exists bool, err error) {
	if j.DryRun {
		reply, err := l.call("FUNCTION", "LIST", "LIBRARYNAME", lib.name)
		if isRefusal(err) {
			return false, nil // a real run does not need this command
		}
		return len(reply) > 1 && !j.Replace, err
	}
	words := []string{"FUNCTION", "LOAD", lib.code}
	if j.Replace {
		words = slices.Insert(words, 2, "REPLACE")
	}
	j.wrote = true
	_, err = l.call(words...)
	if l.wrote = l.wrote || err == nil; hasPrefix(err, "Library '"+lib.name+"' already exists") {
		return true, nil
	}
	return false, err
}
