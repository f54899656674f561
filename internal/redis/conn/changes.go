package conn

// ChangeCounter follows a server's count of changes. The server resets that count at
// each save and at each restart.
type ChangeCounter struct {
	lastCount int64
	// lastSave identifies the server's run and the save from which lastCount was counted.
	lastSave string
}

// Observe takes the server's latest INFO, and returns the number of changes since the previous call.
func (c *ChangeCounter) Observe(info Info) int64 {
	count := info.Int("rdb_changes_since_last_save")
	save := info["run_id"] + info["rdb_last_save_time"]
	changes := count - c.lastCount
	wasReset := changes < 0 || save != c.lastSave
	if wasReset {
		changes = count
	}
	c.lastCount = count
	c.lastSave = save
	return changes
}
