package source

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"redoubt/internal/disk"
)

// This file works out the rights of another user from owners and modes.

// The bits of a mode that allow writing.
const byOwner, byGroup, byOthers = 0o200, 0o020, 0o002

// account is who a server runs as.
type account struct {
	uid int
	// groups is nil if they are not known.
	groups []int
	// privileged is set for a process that the modes of files do not bind.
	privileged bool
}

// accountOf reads a process's account from its directory in /proc.
func accountOf(procDir string) (a account, known bool) {
	status, err := os.ReadFile(filepath.Join(procDir, "status"))
	if err != nil {
		return a, false
	}
	fields := map[string][]string{}
	for line := range strings.Lines(string(status)) {
		name, values, _ := strings.Cut(line, ":")
		fields[name] = strings.Fields(values)
	}
	// Of the four IDs on a line, the last is the one that counts for files.
	const forFiles = 3
	if len(fields["Uid"]) <= forFiles || len(fields["Gid"]) <= forFiles || len(fields["CapEff"]) == 0 {
		return a, false
	}
	a.uid, _ = strconv.Atoi(fields["Uid"][forFiles])
	for _, group := range append(fields["Groups"], fields["Gid"][forFiles]) {
		gid, _ := strconv.Atoi(group)
		a.groups = append(a.groups, gid)
	}
	const capDACOverride = 1 << 1
	capabilities, _ := strconv.ParseUint(fields["CapEff"][0], 16, 64)
	a.privileged = capabilities&capDACOverride != 0
	return a, true
}

// saveDir is the directory in which a server saves.
type saveDir struct {
	path   string
	owner  disk.Owner
	mode   fs.FileMode
	hasACL bool
	// dump is nil if there is none yet.
	dump fs.FileInfo
}

func readSaveDir(path, dumpPath string) (saveDir, error) {
	info, err := os.Stat(path)
	if err != nil {
		return saveDir{}, err
	}
	dump, _ := os.Lstat(dumpPath)
	return saveDir{path: path, owner: disk.OwnerOf(info), mode: info.Mode(), hasACL: disk.HasACL(path), dump: dump}, nil
}

// obstacleFor says why an account cannot replace the dump, or is empty.
func (d saveDir) obstacleFor(a account) string {
	if d.dump != nil && d.dump.IsDir() {
		return fmt.Sprintf("its dump %s is a directory", filepath.Join(d.path, d.dump.Name()))
	}
	if a.privileged {
		return ""
	}
	if !d.isWritableBy(a) {
		return fmt.Sprintf("as %s it may not write in %s, which belongs to %s with mode %04o",
			disk.UserName(a.uid), d.path, disk.UserName(d.owner.UID), d.mode.Perm())
	}
	onlyOwnFiles := d.mode&fs.ModeSticky != 0 && d.owner.UID != a.uid && a.uid != 0
	if onlyOwnFiles && d.dump != nil && disk.OwnerOf(d.dump).UID != a.uid {
		return fmt.Sprintf("as %s it may not replace %s, which belongs to another user in a sticky directory",
			disk.UserName(a.uid), filepath.Join(d.path, d.dump.Name()))
	}
	return ""
}

func (d saveDir) isWritableBy(a account) bool {
	switch {
	case d.owner.UID == a.uid:
		return d.mode&byOwner != 0
	case a.groups == nil || d.hasACL:
		// With an access control list, the group's bits are the most that any named user has.
		return d.mode&(byGroup|byOthers) != 0
	case slices.Contains(a.groups, d.owner.GID):
		return d.mode&byGroup != 0
	default:
		return d.mode&byOthers != 0
	}
}
