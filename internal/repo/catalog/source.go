package catalog

// Two values of a manifest's Source. The others name a way to take a fresh snapshot.
const (
	// SourceFile is a dump that was taken as it was found.
	SourceFile = "file"
	// SourceJournal is a segment.
	SourceJournal = "journal"
)
