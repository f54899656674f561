package catalog

// Server is what was known of the server. A field is empty if it could not be found out.
type Server struct {
	Flavor     string `json:"flavor,omitempty"`
	Version    string `json:"version,omitempty"`
	Role       string `json:"role,omitempty"`
	AppendOnly *bool  `json:"appendonly,omitempty"`
	Save       string `json:"save,omitempty"`
	Cluster    bool   `json:"cluster,omitempty"`
	// CutOff marks a replica that had lost its primary.
	CutOff bool `json:"cut_off,omitempty"`
	FileNames
}

// FileNames are the names of a server's data files.
type FileNames struct {
	Dump   string `json:"dbfilename,omitempty"`
	AOF    string `json:"appendfilename,omitempty"`
	AOFDir string `json:"appenddirname,omitempty"`
}

