package conn

// ChangeCounter follows a server's count of changes, which each of its own saves
// starts afresh.
type ChangeCounter struct {
	seen  int64
	saved string
}

// Observe takes the server's latest figures, and returns the changes since the last.
func (c *ChangeCounter) Observe(info Info) int64 {
	count, saved := info.Int("rdb_changes_since_last_save"), info["run_id"]+info["rdb_last_save_time"]
	changes := count - c.seen
	if changes < 0 || saved != c.saved {
		changes = count
	}
	c.seen, c.saved = count, saved
	return changes
}
