package catalog

import "time"

// Server is what was known of the server. A field is empty if it could not be found out.
type Server struct {
	Flavor     string `json:"flavor,omitempty"`
	Version    string `json:"version,omitempty"`
	Role       string `json:"role,omitempty"`
	AppendOnly *bool  `json:"appendonly,omitempty"`
	Save       string `json:"save,omitempty"`
	Cluster    bool   `json:"cluster,omitempty"`
	// CutOff marks a replica that had lost its primary, or a primary that had lost its replicas and Sentinels.
	CutOff bool `json:"cut_off,omitempty"`
	// Origin is nil in the first release's backups, and if no server was asked.
	Origin *Origin `json:"origin,omitempty"`
	// RolledBack marks the first backup after the server lost writes that the journal has.
	RolledBack bool `json:"rolled_back,omitempty"`
	// WrongDataDir marks a backup of files that were not this server's own.
	WrongDataDir *WrongDataDir `json:"wrong_data_dir,omitempty"`
	FileNames
}

// WrongDataDir says where a backup's files were, and why they cannot have been the server's.
type WrongDataDir struct {
	Dir    string `json:"dir"`
	Reason string `json:"reason"`
}

// FileNames are the names of a server's data files.
type FileNames struct {
	Dump   string `json:"dbfilename,omitempty"`
	AOF    string `json:"appendfilename,omitempty"`
	AOFDir string `json:"appenddirname,omitempty"`
}

// Origin says which run of which server a backup was taken from.
type Origin struct {
	Address string `json:"address"`
	RunID   string `json:"run_id"`
	// Started is the latest time at which that run can have begun, and Seen is when it was asked.
	// Both are by the server's clock.
	Started time.Time `json:"started"`
	Seen    time.Time `json:"seen"`
	ReplID  string    `json:"replication_id"`
	// PreviousReplID is the history that the server left at BranchOffset, in a failover or a restart.
	PreviousReplID string `json:"previous_replication_id,omitempty"`
	BranchOffset   int64  `json:"branch_offset,omitempty"`
	// Unsaved counts the changes since the server's last save.
	Unsaved int64 `json:"unsaved_changes"`
	// Replicas and Sentinels count those in touch with the server. With role primary, each is
	// the most that this primary has had.
	Replicas  int `json:"replicas,omitempty"`
	Sentinels int `json:"sentinels,omitempty"`
}

// InHistory is a copy for a later dump of the same run. If the dump's replication ID is new, where
// that history branched off is not known.
func (o *Origin) InHistory(replID string) *Origin {
	moved := *o
	if replID != o.ReplID && replID != o.PreviousReplID {
		moved.ReplID = replID
		moved.PreviousReplID = ""
		moved.BranchOffset = 0
	}
	return &moved
}

// Succeeds reports whether the server has taken over from the history that another is in.
func (o *Origin) Succeeds(other *Origin) bool {
	return o.PreviousReplID != "" && o.PreviousReplID == other.ReplID
}

// SharesHistoryWith reports whether one server's data came from the other's, or both from a third's.
func (o *Origin) SharesHistoryWith(other *Origin) bool {
	for _, id := range []string{o.ReplID, o.PreviousReplID} {
		if id != "" && (id == other.ReplID || id == other.PreviousReplID) {
			return true
		}
	}
	return false
}

// RanBeside reports whether two runs were alive at one time.
func (o *Origin) RanBeside(other *Origin) bool {
	if o.Seen.Unix() <= 0 || other.Seen.Unix() <= 0 {
		return false // Such a server does not tell its time.
	}
	return o.Started.Before(other.Seen) && other.Started.Before(o.Seen)
}
