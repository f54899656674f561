package load

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"redoubt/internal/disk"
	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
)

// freeDisk returns the free space in the server's directory, if that directory is on this machine.
func (n *node) freeDisk() (free int64, visible bool) {
	dir := n.settings["dir"]
	if _, err := os.Stat(dir); err != nil || !n.Address.IsLocal() {
		return 0, false
	}
	space, err := disk.SpaceAt(dir)
	return space.Free, err == nil
}

// checkCanSave fails if the save that follows the restore is bound to fail.
func (n *node) checkCanSave(ctx context.Context) error {
	willSave := n.before["aof_enabled"] != "1" && (n.persists() || n.hidesConfig())
	if !willSave {
		return nil
	}
	if obstacle := source.SaveObstacle(ctx, n.Server, n.before); obstacle != "" {
		return fmt.Errorf("%s could not save the restored keys, and would then refuse writes: %s", n.Address, obstacle)
	}
	return nil
}

// checkRoomForKeys fails if a server that writes to its disk has no room there for its share.
func (n *node) checkRoomForKeys() error {
	free, visible := n.freeDisk()
	if !visible || !n.persists() {
		return nil
	}
	if free < n.share.bytes {
		return fmt.Errorf("the disk of %s has %s free, too little for the %s to be restored, "+
			"and after a failed save Redis refuses writes; free some space",
			n.Address, human.Size(free), human.Size(n.share.bytes))
	}
	return nil
}

// checkRoomToSave refuses a save that may not fit.
func (n *node) checkRoomToSave(now conn.Info) error {
	free, visible := n.freeDisk()
	if !visible {
		return nil
	}
	dumpPath := filepath.Join(n.settings["dir"], n.settings["dbfilename"])
	oldKeysBytes := source.SaveSize(dumpPath, n.before)
	newKeysBytes := n.share.bytes * 5 / 4
	need := min(now.Int("used_memory"), oldKeysBytes+newKeysBytes)
	if free < need {
		return fmt.Errorf("its disk has %s free and a save may need %s, and after a failed one Redis refuses writes; "+
			"free some space, then run BGSAVE", human.Size(free), human.Size(need))
	}
	return nil
}
