package web

// journal sends nothing unless the daemon keeps a journal.
func (s series) journal(o Overview) {
	if o.JournalLag != nil {
		s.flag("journal_following", "Whether the server's writes are arriving.", o.Following)
	}
	for place, lag := range o.JournalLag {
		s.with("place", place).gauge("journal_lag_seconds", "The age of the oldest write that the place may lack.", lag.Seconds())
	}
	if len(o.Windows) == 0 {
		return
	}
	newest := o.Windows[len(o.Windows)-1]
	s.timestamp("journal_window_start_timestamp_seconds", "The start of the newest period in which any second can be restored.", newest.From)
	s.timestamp("journal_window_end_timestamp_seconds", "The last write or snapshot of that period.", newest.To)
}
