package source

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"redoubt/internal/disk"
	"redoubt/internal/redis/conn"
)

// This file tells a wrong directory by the server's process, if that can be seen from here.

func dumpOutsideServerDir(address conn.Address, info conn.Info, path string) string {
	return outsideServerDir(address, info, path, filepath.Base(path))
}

// aofOutsideServerDir takes the result of aofPath for dir.
func aofOutsideServerDir(address conn.Address, info conn.Info, dir, path string) string {
	name, err := filepath.Rel(dir, path)
	if err != nil {
		return ""
	}
	return outsideServerDir(address, info, path, name)
}

// outsideServerDir says why path is not one of the server's files. It is empty if path may be
// one. name is the file's path within the server's directory.
func outsideServerDir(address conn.Address, info conn.Info, path, name string) string {
	workingDir := workingDirOf(address, info)
	if workingDir == "" {
		return ""
	}
	own := filepath.Join(workingDir, name)
	ownDir := filepath.Dir(own)
	resolved, err := filepath.EvalSymlinks(path)
	linksInside := err == nil && disk.Same(filepath.Dir(resolved), ownDir)
	if disk.Same(filepath.Dir(path), ownDir) || linksInside || looksTheSame(path, own) {
		return ""
	}
	shown, _ := os.Readlink(workingDir)
	return fmt.Sprintf("the server (process %d) works in another directory, %s", info.Int("process_id"), shown)
}

// workingDirOf is the link in /proc to the server's directory. It is empty unless we may follow that link.
func workingDirOf(address conn.Address, info conn.Info) string {
	procDir := processOf(address, info)
	if procDir == "" {
		return ""
	}
	workingDir := filepath.Join(procDir, "cwd")
	if _, err := os.Stat(workingDir); err != nil {
		return ""
	}
	return workingDir
}

// processOf is the server's directory in /proc. It is empty unless the process is surely that
// server: in a container, its number is another's here.
func processOf(address conn.Address, info conn.Info) string {
	procDir := fmt.Sprint("/proc/", info.Int("process_id"))
	title, _ := os.ReadFile(filepath.Join(procDir, "cmdline"))
	// A server's title is its program and its address, such as "redis-server *:6379".
	words := strings.Fields(strings.ReplaceAll(string(title), "\x00", " "))
	namesPort := len(words) > 1 && strings.HasSuffix(words[1], ":"+info["tcp_port"])
	if !namesPort || !address.IsLocal() {
		return ""
	}
	return procDir
}

// looksTheSame allows for one volume that is mounted through two file systems.
func looksTheSame(a, b string) bool {
	statA, errA := os.Stat(a)
	statB, errB := os.Stat(b)
	if errA != nil || errB != nil {
		return false
	}
	return statA.Size() == statB.Size() && statA.ModTime().Equal(statB.ModTime())
}
