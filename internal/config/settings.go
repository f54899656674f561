package config

import (
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"redoubt/internal/format/pgp"
	"redoubt/internal/repo/catalog"
)

// Group is a heading under which help shows settings.
type Group string

// The groups of settings.
const (
	General    Group = "General"
	Server     Group = "Redis"
	Places     Group = "Places"
	Encryption Group = "Encryption"
	Retention  Group = "Retention"
	Daemon     Group = "Daemon"
	Journal    Group = "Journal"
	Alerts     Group = "Alerts"
	Throwaway  Group = "Throwaway Server"
)

// setting is one entry of a table of settings.
type setting struct {
	name string
	// def is the default, which is parsed like a user's value. Empty means no default.
	def  string
	help string
	kind
}

type section struct {
	group    Group
	settings []setting
}

func (c *Config) sections() []section {
	return []section{
		{General, []setting{
			{"name", "redis", "the data set's name in every place", scalar("NAME", &c.Name, parseName)},
			{"cpu-limit", "", "use at most this many cores (default all)", number(&c.CPULimit, 1, 1024)},
			{"log-level", "info", "debug, info, warn or error", scalar("LEVEL", &c.LogLevel, parseLevel)},
			{"log-json", "", "write logs as JSON", boolean(&c.LogJSON)},
		}},
		{Server, c.serverSettings()},
		{Places, slices.Concat([]setting{
			{"store", "", "the local store (default /var/lib/redoubt for root, else ~/.local/state/redoubt)", directory(&c.Store)},
			{"store-reserve", "auto", "space to leave free in the local store; auto is 5% of the disk, at most 1GiB", scalar("SIZE", &c.StoreReserve, parseReserve)},
			{"target", "", "s3://bucket/prefix, sftp://user@host/path, scp://... or file:///path; repeatable", blocks("URL", &c.targetBlocks, "url", splitURLs)},
		}, c.Local.linkSettings())},
		{Encryption, slices.Concat(secret("passphrase", "the passphrase of the backups", &c.Passphrase), []setting{
			{"old-passphrase-file", "", "an earlier passphrase, used only for reading; repeatable", paths(&c.OldPassphrases)},
			{"no-encrypt", "", "store plain dumps, and accept them on restore", boolean(&c.NoEncrypt)},
			{"compression", strconv.Itoa(pgp.DefaultLevel), "deflate level of encrypted backups, 1 to 9, or none", scalar("LEVEL", &c.Compression, parseCompression)},
		})},
		{Retention, c.Local.keepSettings()},
		{Daemon, c.daemonSettings()},
		{Journal, c.journalSettings()},
		{Alerts, c.alertSettings()},
		{Throwaway, []setting{
			{"server-binary", "", "the server to load backups in (default redis-server or valkey-server on the PATH)", text("PROGRAM", &c.ServerBinary)},
			{"server-module", "", "a module for that server to load; repeatable", paths(&c.ServerModules)},
		}},
	}
}

func (c *Config) settings() []setting {
	var all []setting
	for _, s := range c.sections() {
		all = append(all, s.settings...)
	}
	return all
}

func parseName(text string) (string, error) {
	if !catalog.ValidName(text) {
		return "", expected(text, "up to 100 letters, digits, dots, dashes and underscores, starting with a letter or digit")
	}
	return text, nil
}

func parseLevel(text string) (slog.Level, error) {
	var level slog.Level
	if err := level.UnmarshalText([]byte(text)); err != nil {
		return 0, expected(text, "debug, info, warn or error")
	}
	return level, nil
}

func parseReserve(text string) (int64, error) {
	if text == "auto" {
		return -1, nil
	}
	return parseSize(text)
}

func parseCompression(text string) (int, error) {
	if strings.EqualFold(text, "none") {
		return 0, nil
	}
	level, err := strconv.Atoi(text)
	inRange := level >= 0 && level <= 9
	if err != nil || !inRange {
		return 0, expected(text, "a level from 1 to 9, or none")
	}
	return level, nil
}
