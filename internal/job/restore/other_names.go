package restore

import (
	"fmt"
	"path/filepath"
	"strings"

	"redoubt/internal/disk"
	"redoubt/internal/redis/datadir"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
)

// checkOtherNames refuses a directory whose server seems to use other file names than the
// restore. That server would start with its old data.
func (d *directory) checkOtherNames(plan Plan) (warnings warning.List, _ error) {
	if d.isSingleFile() {
		return nil, nil
	}
	for _, other := range datadir.Others(d.path, d.names) {
		path := filepath.Join(d.path, other.Path)
		isSource := disk.Same(path, plan.File) || disk.Same(filepath.Dir(path), plan.File)
		if isSource {
			continue
		}
		theirs, ours, given := d.flagsFor(other.Names)
		given = given || d.isRuledOutByAppendOnly(other.Names)
		switch {
		case given && other.IsCopy:
		case given || other.IsCopy:
			warnings.Addf("a server may load %+q in place of the restored files, if it is set up with %s", path, theirs)
		default:
			return warnings, fmt.Errorf("%s holds %+q, which its server may load in place of the restored files. "+
				"If that is the server's file, add %s. If it is not, add %s", d.path, other.Path, theirs, ours)
		}
	}
	return warnings, nil
}

// isRuledOutByAppendOnly reports whether the user has said that the server loads no file of this kind.
func (d *directory) isRuledOutByAppendOnly(other catalog.FileNames) bool {
	if d.options.AppendOnly == nil {
		return false
	}
	isDump := other.Dump != ""
	return isDump == *d.options.AppendOnly
}

// flagsFor gives the flags that would choose the other names, and those that would confirm ours.
// given says that the user has confirmed one of ours already, which rules the other names out.
func (d *directory) flagsFor(other catalog.FileNames) (theirs, ours string, given bool) {
	var theirFlags, ourFlags []string
	add := func(flag, theirName, ourName, givenName string) {
		if theirName == "" {
			return
		}
		theirFlags = append(theirFlags, fmt.Sprintf("%s %+q", flag, theirName))
		ourFlags = append(ourFlags, fmt.Sprintf("%s %+q", flag, ourName))
		given = given || givenName != ""
	}
	add("--dbfilename", other.Dump, d.names.Dump, d.options.Names.Dump)
	add("--appendfilename", other.AOF, d.names.AOF, d.options.Names.AOF)
	add("--appenddirname", other.AOFDir, d.names.AOFDir, d.options.Names.AOFDir)
	return strings.Join(theirFlags, " "), strings.Join(ourFlags, " "), given
}
