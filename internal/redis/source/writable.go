package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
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
	return obstacleForLikelyUsers(l.dir, l.dumpPath())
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
// It finds an obstacle only if that holds for every user that the server is likely to run as.
func obstacleForLikelyUsers(dirPath, dumpPath string) string {
	dir, err := readSaveDir(dirPath, dumpPath)
	if err != nil {
		return ""
	}
	// Root owns many directories and runs many backups, but seldom runs the server.
	users := slices.DeleteFunc([]int{dir.owner.UID, os.Geteuid()}, func(uid int) bool { return uid == 0 })
	if dir.dump != nil {
		users = append(users, disk.OwnerOf(dir.dump).UID)
	}
	if len(users) == 0 && dir.mode&(byOwner|byGroup|byOthers) == 0 {
		return fmt.Sprintf("it may not write in %s, whose mode is %04o", dirPath, dir.mode.Perm())
	}
	obstacle := ""
	for _, uid := range users {
		obstacle = dir.obstacleFor(account{uid: uid, privileged: uid == 0})
		if obstacle == "" {
			break
		}
	}
	return obstacle
}
