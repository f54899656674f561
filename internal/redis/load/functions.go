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
	filtered := len(j.Match) > 0 || len(j.Exclude) > 0 || len(j.DBs) > 0
	return !filtered && j.Prefix == ""
}

// libraryName reads the name from a library's first line, as in "#!lua name=mylib".
func libraryName(code string) (name string) {
	shebang, _, _ := strings.Cut(code, "\n")
	for word := range strings.FieldsSeq(shebang) {
		if value, ok := strings.CutPrefix(word, "name="); ok {
			name = strings.Trim(value, `"'`)
		}
	}
	return name
}

// addLibrary records each library once, though the dump of every shard has the library.
func (j *job) addLibrary(code string) {
	name := libraryName(code)
	i := slices.IndexFunc(j.survey.libraries, func(l library) bool { return l.name == name })
	if i < 0 {
		j.survey.libraries = append(j.survey.libraries, library{name: name, code: code})
		return
	}
	if j.survey.libraries[i].code != code {
		j.result.warn("the shards had different versions of the function library %s; the first shard's is restored", name)
	}
}

// checkLibraries fails unless every node allows FUNCTION LOAD. If a node has no functions
// at all and the operator has not asked for libraries, they are left out instead.
func (j *job) checkLibraries(ctx context.Context) error {
	if len(j.survey.libraries) == 0 {
		return nil
	}
	for _, n := range j.target.nodes {
		// Empty code is refused, but only after the permission is checked.
		err := n.FunctionLoad(ctx, "").Err()
		if hasPrefix(err, "unknown command") && j.Functions == nil {
			j.result.warn("%s has no functions, so the backup's %d libraries are left out", n.Address, len(j.survey.libraries))
			j.survey.libraries = nil
			return nil
		}
		if conn.IsHidden(err) || !isRefusal(err) {
			return n.Explain("FUNCTION LOAD", err)
		}
	}
	return nil
}

func (j *job) sendLibraries(ctx context.Context) error {
	for _, lib := range j.survey.libraries {
		if err := j.sendLibrary(ctx, lib); err != nil {
			return err
		}
	}
	return nil
}

// sendLibrary loads a library on every primary, and counts the outcome.
func (j *job) sendLibrary(ctx context.Context, lib library) error {
	var loaded bool
	var refusal error
	for _, n := range j.target.nodes {
		l, err := n.connect(ctx, 0)
		if err != nil {
			return err
		}
		var kept bool
		if j.DryRun {
			kept, err = j.wouldKeepLibrary(ctx, l, lib)
		} else {
			kept, err = j.loadLibrary(ctx, l, lib)
		}
		switch {
		case isRefusal(err):
			refusal = err
		case err != nil:
			return n.Explain("FUNCTION LOAD", err)
		case kept:
			j.result.warn("the function library %s exists and is kept; --replace overwrites it", lib.name)
		default:
			loaded = true
		}
	}
	switch {
	case refusal != nil:
		j.result.fail(0, []byte(lib.name), "this function library does not load: "+refusal.Error())
	case loaded:
		j.result.Functions++
	}
	return nil
}

// wouldKeepLibrary reports whether a real run would keep the node's own library of that name.
func (j *job) wouldKeepLibrary(ctx context.Context, l *link, lib library) (bool, error) {
	reply, err := l.call(ctx, "FUNCTION", "LIST", "LIBRARYNAME", lib.name)
	if isRefusal(err) {
		return false, nil // A real run does not need this command.
	}
	exists := len(reply) > 1
	return exists && !j.Replace, err
}

// loadLibrary loads a library on one node. kept says that the node keeps its own library of that name.
func (j *job) loadLibrary(ctx context.Context, l *link, lib library) (kept bool, err error) {
	command := []string{"FUNCTION", "LOAD", lib.code}
	if j.Replace {
		command = []string{"FUNCTION", "LOAD", "REPLACE", lib.code}
	}
	j.wrote = true
	_, err = l.call(ctx, command...)
	if hasPrefix(err, "Library '"+lib.name+"' already exists") {
		return true, nil
	}
	if err != nil {
		return false, err
	}
	l.wrote = true
	return false, nil
}
