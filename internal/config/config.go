// Package config reads the settings. Each is a flag, an environment variable
// and a key in the YAML file, in that order of precedence, and all three pass
// through the same parser.
package config

import (
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/replica"
	"redoubt/internal/redis/source"
	"redoubt/internal/schedule"
)

// Config is all settings, checked.
type Config struct {
	// File is the YAML file that was read, if any.
	File string
	Name string

	Redis           conn.Address
	RedisPassword   Secret
	RedisTLS        conn.TLSFiles
	Source          source.Method
	RDB             string
	DataDir         string
	SnapshotTimeout time.Duration
	Role            Role
	Cluster         bool
	ClusterParallel int

	Store string
	// StoreReserve is negative when it should follow the disk's size.
	StoreReserve int64
	// Local is the local store. Its settings are also the targets' defaults.
	Local   Place
	Targets []Place

	Passphrase     Secret
	OldPassphrases []string
	NoEncrypt      bool
	Compression    int

	Schedule, ScrubSchedule, DrillSchedule schedule.Schedule
	Jitter                                 time.Duration
	Listen                                 string
	ScrubBudget                            int64
	BackupOnStop                           bool
	StopTimeout                            time.Duration

	Follow                       bool
	ShipEvery, KeepJournal       time.Duration
	AppendFsync                  replica.Fsync
	JournalLimit, RewriteMinSize int64
	RewritePercentage            int
	SavePoints                   []schedule.SavePoint

	MaxAge time.Duration
	// ShrinkLimit is the share of keys that may vanish between two backups.
	ShrinkLimit float64
	Alerts      []Alert
	RemindEvery time.Duration

	ServerBinary  string
	ServerModules []string

	// CPULimit is zero for no limit.
	CPULimit int
	LogLevel slog.Level
	LogJSON  bool

	// origins is the layer that last set each setting.
	origins map[string]layer
	// These blocks are collected while the settings are read. They become Targets and Alerts in finish.
	targetBlocks, webhookBlocks, commandBlocks, alertBlocks [][]value
	// targetDefaults is what a target inherits.
	targetDefaults Place

	heartbeat                   string
	heartbeatFile, intoPassword Secret

	tlsServerName            string
	sentinels, intoSentinels sentinelLogin
}

// Given reports whether the user set a setting, rather than leaving its default.
func (c *Config) Given(name string) bool { return c.origins[name] > fromDefault }

// finish derives what follows from several settings, and checks that they agree.
func (c *Config) finish() error {
	if c.Store == "" {
		c.Store = defaultStore()
	}
	if c.RDB != "" && c.DataDir == "" {
		c.DataDir = filepath.Dir(c.RDB)
	}
	if err := c.checkServer(); err != nil {
		return err
	}
	if err := c.finishPlaces(); err != nil {
		return err
	}
	return c.finishAlerts()
}

// defaultStore is the platform's usual directory for a service's state.
func defaultStore() string {
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "redoubt")
	}
	home, err := os.UserHomeDir()
	hasHome := err == nil && home != "/"
	switch {
	case !hasHome || os.Geteuid() == 0:
		return "/var/lib/redoubt"
	case runtime.GOOS == "darwin":
		return filepath.Join(home, "Library", "Application Support", "redoubt")
	default:
		return filepath.Join(home, ".local", "state", "redoubt")
	}
}

// DefaultFiles lists where the YAML file is looked for; `init` writes the first.
func DefaultFiles() []string {
	const system = "/etc/redoubt/redoubt.yaml"
	// Root has a file of its own only if XDG_CONFIG_HOME is set.
	hasUserFile := os.Geteuid() != 0 || os.Getenv("XDG_CONFIG_HOME") != ""
	if dir, err := os.UserConfigDir(); err == nil && hasUserFile {
		return []string{filepath.Join(dir, "redoubt", "redoubt.yaml"), system}
	}
	return []string{system}
}
