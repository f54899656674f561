package conn

import "context"

// MayRun tests a permission with arguments that the command itself refuses.
func (s *Server) MayRun(ctx context.Context, command string, args ...any) error {
	if err := s.Do(ctx, append([]any{command}, args...)...).Err(); IsHidden(err) {
		return s.Explain(command, err)
	}
	return nil
}

// MaySync tests the permissions of a replica.
func (s *Server) MaySync(ctx context.Context, info Info) error {
	// An older server answers a bad offset with a snapshot.
	if err := s.MayRun(ctx, "REPLCONF", "not-an-option"); err != nil || info.Before7() {
		return err
	}
	return s.MayRun(ctx, "PSYNC", "?", "not-an-offset")
}
