package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"

	"redoubt/internal/disk"
	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
)

// This file foresees a save that would fail because the server cannot write its dump.

// errCannotSave means that a save would fail, after which the server may refuse writes.
var errCannotSave = errors.New("not asking Redis to save")

// checkSave fails if the server's next save is bound to fail, as far as can be seen from here.
// The location may be empty, or closed to us.
func (l location) checkSave(ctx context.Context, s *conn.Server, info conn.Info) error {
	if obstacle := l.obstacle(ctx, s, info); obstacle != "" {
		return fmt.Errorf("%w: %s, and a failed save would make it refuse writes", errCannotSave, obstacle)
	}
	if _, err := os.Stat(l.dir + "/."); l.dir == "" || err != nil {
		return nil
	}
	return l.checkRoomToSave(info)
}

// SaveObstacle says why a server cannot write its dump. It is empty if no cause can be seen from here.
func SaveObstacle(ctx context.Context, s *conn.Server, info conn.Info) string {
	at, _ := locate(ctx, s, Options{}) // What little can be seen from here is checked.
	return at.obstacle(ctx, s, info)
}

func (l location) obstacle(ctx context.Context, s *conn.Server, info conn.Info) string {
	procDir := processOf(s.Address, info)
	if limit, limited := fileSizeLimit(procDir); limited && limit < SaveSize(l.dumpPath(), info) {
		return fmt.Sprintf("its process may write no file above %s (ulimit -f), which its dump may exceed", human.Size(limit))
	}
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
	if procDir != "" {
		if server, known := accountOf(procDir); known {
			return dir.obstacleFor(server)
		}
	}
	return dir.obstacleForLikelyUsers()
}

var fileSizeLine = regexp.MustCompile(`(?m)^Max file size +(\d+)`)

// fileSizeLimit reads a process's limit on the size of a file. procDir may be empty.
func fileSizeLimit(procDir string) (bytes int64, limited bool) {
	if procDir == "" {
		return 0, false
	}
	limits, _ := os.ReadFile(filepath.Join(procDir, "limits"))
	match := fileSizeLine.FindSubmatch(limits)
	if match == nil {
		return 0, false
	}
	bytes, err := strconv.ParseInt(string(match[1]), 10, 64)
	return bytes, err == nil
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
