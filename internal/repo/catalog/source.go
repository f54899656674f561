package catalog

// Some values of a manifest's Source.
const (
	// SourceFile is a dump that was taken as it was found.
	SourceFile = "file"
	// SourceBGSave is a dump that the server saved when it was asked to.
	SourceBGSave = "bgsave"
	// SourceSync is a snapshot that came over a replication link.
	SourceSync = "sync"
	// SourceJournal is a segment.
	SourceJournal = "journal"
)
