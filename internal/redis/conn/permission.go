package conn

import "context"

// MayRun fails if the command is switched off or denied to this user. Give it arguments
// that the command refuses, so that the test has no effect.
func (s *Server) MayRun(ctx context.Context, command string, args ...any) error {
	words := append([]any{command}, args...)
	if err := s.Do(ctx, words...).Err(); IsHidden(err) {
		return s.Explain(command, err)
	}
	return nil
}

// MaySync tests the permissions that a replica needs.
func (s *Server) MaySync(ctx context.Context, info Info) error {
	if err := s.MayRun(ctx, "REPLCONF", "not-an-option"); err != nil {
		return err
	}
	// PSYNC cannot be tested before Redis 7.0, which answers a bad offset with a snapshot.
	if info.Before7() {
		return nil
	}
	return s.MayRun(ctx, "PSYNC", "?", "not-an-offset")
}
