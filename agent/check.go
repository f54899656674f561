package agent

import (
	"context"

	"redoubt/internal/job/inspect"
)

// Check validates and describes a dump, an AOF or a backup file. It fails, with
// a result, if that is damaged or truncated and stays so.
func (a *Agent) Check(ctx context.Context, path string, o CheckOptions) (*CheckResult, error) {
	report := a.newReporter()
	checker := inspect.Checker{
		Repo:    a.open(),
		Keyring: a.keyring(),
		CheckUnused: func(ctx context.Context, dir string) error {
			warnings, err := a.checkUnused(ctx, dir)
			report.Warn(warnings)
			return err
		},
		Now: a.now,
	}
	return checker.Check(ctx, path, o)
}
