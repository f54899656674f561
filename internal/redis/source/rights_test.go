package source

import (
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"redoubt/internal/disk"
	"redoubt/internal/rig"
)

func TestWhoMaySave(t *testing.T) {
	const owner, group, stranger = 70_001, 70_002, 70_003
	ourDump, err := os.Stat(rig.Sample("redis-7.0.rdb"))
	rig.Must(t, err)
	member := account{uid: stranger, groups: []int{group}}
	outsider := account{uid: stranger, groups: []int{stranger}}
	for name, c := range map[string]struct {
		who  account
		dir  saveDir
		want string
	}{
		"the owner":                     {who: account{uid: owner}, dir: saveDir{mode: 0o700}},
		"the owner, though all may":     {who: account{uid: owner}, dir: saveDir{mode: 0o577}, want: "may not write"},
		"a member of the group":         {who: member, dir: saveDir{mode: 0o770}},
		"a member that may only read":   {who: member, dir: saveDir{mode: 0o755}, want: "may not write"},
		"an outsider":                   {who: outsider, dir: saveDir{mode: 0o775}, want: "may not write"},
		"an outsider that an ACL names": {who: outsider, dir: saveDir{mode: 0o770, hasACL: true}},
		"unknown groups":                {who: account{uid: stranger}, dir: saveDir{mode: 0o770}},
		"a privileged process":          {who: account{uid: stranger, privileged: true}, dir: saveDir{mode: 0o500}},
		"a first dump among others":     {who: outsider, dir: saveDir{mode: fs.ModeSticky | 0o777}},
		"another user's dump":           {who: outsider, dir: saveDir{mode: fs.ModeSticky | 0o777, dump: ourDump}, want: "may not replace"},
	} {
		c.dir.owner = disk.Owner{UID: owner, GID: group}
		got := c.dir.obstacleFor(c.who)
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAccountOfOurOwnProcess(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has /proc")
	}
	us, known := accountOf(fmt.Sprint("/proc/", os.Getpid()))
	if !known || us.uid != os.Geteuid() || !slices.Contains(us.groups, os.Getegid()) {
		t.Errorf("got %+v, %v", us, known)
	}
}

func TestAHiddenServerMayRunAsTheDirectorysOwner(t *testing.T) {
	for _, c := range []struct {
		dir      saveDir
		writable bool
	}{
		{dir: saveDir{mode: 0o755}, writable: true},
		{dir: saveDir{mode: 0o700, owner: disk.Owner{UID: 999}}, writable: true},
		{dir: saveDir{mode: 0o555}},
		{dir: saveDir{mode: 0o575, owner: disk.Owner{UID: 999}}},
	} {
		if obstacle := c.dir.obstacleForLikelyUsers(); (obstacle == "") != c.writable {
			t.Errorf("%+v gave %q", c.dir, obstacle)
		}
	}
}
