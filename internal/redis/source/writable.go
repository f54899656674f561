package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"redoubt/internal/disk"
	"redoubt/internal/redis/conn"
)

// This file foresees a save that would fail because the server cannot write its dump.

// errCannotSave means that a save would fail, after which the server may refuse writes.
var errCannotSave = errors.New("not asking Redis to save")

// checkSave fails if the server's next save is bound to fail, as far as can be seen from here.
// The location may be empty.
func (l location) checkSave(ctx context.Context, s *conn.Server, info conn.Info) error {
	if obstacle := l.obstacle(ctx, s, info); obstacle != "" {
		return fmt.Errorf("%w: %s; a failed save would make Redis refuse writes, "+
			"so correct that, or set `repl-diskless-sync yes` and use --source sync", errCannotSave, obstacle)
	}
	if l.dir == "" {
		return nil
	}
	return l.checkRoomToSave(info)
}

// SaveObstacle says why a server cannot write its dump. It is empty if no cause can be seen from here.
func SaveObstacle(ctx context.Context, s *conn.Server, info conn.Info) string {
	at, err := locate(ctx, s, Options{})
	if err != nil {
		at = location{}
	}
	return at.obstacle(ctx, s, info)
}

func (l location) obstacle(ctx context.Context, s *conn.Server, info conn.Info) string {
	if workingDir := workingDirOf(s.Address, info); workingDir != "" {
		name, _ := s.Setting(ctx, "dbfilename")
		return obstacleForProcess(workingDir, cmp.Or(name, "dump.rdb"))
	}
	// The rest is only a guess, so it is made only where a try could do harm.
	if l.dir == "" || !failedSaveStopsWrites(ctx, s) {
		return ""
	}
	dir, err := readSaveDir(l.dir, l.dumpPath())
	if err != nil {
		return ""
	}
	// Another user's process shows its account, though not its directory.
	if procDir := processOf(s.Address, info); procDir != "" {
		if server, known := accountOf(procDir); known {
			return dir.obstacleFor(server)
		}
	}
	return dir.obstacleForLikelyUsers()
}

// obstacleForProcess says why the server's process cannot replace its dump, or is empty.
// workingDir is its link in /proc, which shows the directory as the server has it mounted.
func obstacleForProcess(workingDir, dumpName string) string {
	shown, _ := os.Readlink(workingDir)
	if former, removed := strings.CutSuffix(shown, " (deleted)"); removed {
		return fmt.Sprintf("its directory %s has been removed", former)
	}
	const writeAccess = 2
	err := syscall.Access(workingDir, writeAccess)
	if errors.Is(err, syscall.EROFS) {
		return fmt.Sprintf("its directory %s is on a read-only file system", shown)
	}
	if errors.Is(err, syscall.EPERM) {
		return fmt.Sprintf("its directory %s is immutable", shown)
	}
	dir, err := readSaveDir(workingDir, filepath.Join(workingDir, dumpName))
	server, known := accountOf(filepath.Dir(workingDir))
	if err != nil || !known {
		return ""
	}
	dir.path = shown
	return dir.obstacleFor(server)
}

// obstacleForLikelyUsers is for a server whose process is hidden, as in another container.
// It finds an obstacle only if that holds for the owners of both the directory and the dump.
func (d saveDir) obstacleForLikelyUsers() string {
	if d.mode&(byOwner|byGroup|byOthers) == 0 && d.dump == nil {
		return fmt.Sprintf("it may not write in %s, whose mode is %04o", d.path, d.mode.Perm())
	}
	users := []int{d.owner.UID}
	if d.dump != nil {
		users = append(users, disk.OwnerOf(d.dump).UID)
	}
	obstacle := ""
	for _, uid := range users {
		obstacle = d.obstacleFor(account{uid: uid, privileged: uid == 0})
		if obstacle == "" {
			break
		}
	}
	return obstacle
}
