package source

import (
	"fmt"

	"redoubt/internal/disk"
	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
)

// SaveSize estimates how large the server's next dump will be. A dump is seldom larger
// than the memory in use. The last dump, at path, gives a closer estimate if little has
// changed since.
func SaveSize(path string, info conn.Info) int64 {
	memoryNow := info.Int("used_memory")
	old, err := openDump(path, File)
	if err != nil {
		return memoryNow
	}
	defer old.Close()

	estimate := memoryNow
	memoryThen := old.header().UsedMemory
	keys, _ := info.Keys()
	fewChanges := info.Int("rdb_changes_since_last_save") <= keys/10
	if memoryThen > 0 && fewChanges {
		margin := old.Size / 4
		growth := max(0, memoryNow-memoryThen)
		estimate = min(estimate, old.Size+margin+growth)
	}
	return max(estimate, old.Size)
}

// checkRoomToSave fails if the server's next dump may not fit in its directory.
func (l location) checkRoomToSave(info conn.Info) error {
	need := SaveSize(l.dumpPath(), info)
	return checkRoom(l.dir, need)
}

// checkRoom refuses a save that may not fit, because Redis refuses writes after a failed save.
func checkRoom(dir string, needBytes int64) error {
	space, err := disk.SpaceAt(dir)
	if err != nil {
		return err
	}
	if space.NoInodes {
		return fmt.Errorf("%w: the disk of %s has no free inodes; "+
			"a failed save would make Redis refuse writes, so delete some files, or use another --source", errCannotSave, dir)
	}
	if space.Free >= needBytes {
		return nil
	}
	return fmt.Errorf("%w: the disk of %s has %s of free space and the dump may need %s; "+
		"a failed save would make Redis refuse writes, so free some space, or use another --source",
		errCannotSave, dir, human.Size(space.Free), human.Size(needBytes))
}
