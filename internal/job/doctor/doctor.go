// Package doctor holds the checks of `redoubt doctor`. None asks the server for a save,
// and only what would stop or lose a backup is a failure.
package doctor

import (
	"fmt"

	"redoubt/internal/diagnosis"
	"redoubt/internal/redis/throwaway"
)

// Result is every check of a set-up.
type Result struct {
	OK     bool           `json:"ok"`
	Checks diagnosis.List `json:"checks"`
}

// Conclude fails, with a result, if any check has failed.
func Conclude(checks diagnosis.List) (*Result, error) {
	if n := checks.Failures(); n > 0 {
		return &Result{Checks: checks}, fmt.Errorf("%d of the checks failed", n)
	}
	return &Result{OK: true, Checks: checks}, nil
}

// Encryption judges what came of reading the passphrase.
func Encryption(passphrase []byte, err error) (checks diagnosis.List) {
	if err == nil && passphrase == nil {
		checks.Warn("encryption", "backups are not encrypted", "set passphrase-file; `redoubt init` makes one")
	} else {
		checks.Try("encryption", err, "the passphrase is usable", "give a file with one line of text, as `redoubt init` makes")
	}
	return checks
}

// Drills looks for a server that can load a backup.
func Drills(serverBinary string) (checks diagnosis.List) {
	if _, err := throwaway.Find(serverBinary, ""); err != nil {
		checks.Warn("drills", "they can only run the deep check", err.Error())
	}
	return checks
}
