package conn

import (
	"context"
	"errors"
	"os"
	"strings"
)

// ErrTryAgain means that the server cannot start a save just now.
var ErrTryAgain = errors.New("the server is busy")

// StartSave sends BGSAVE once.
func (s *Server) StartSave(ctx context.Context) error {
	err := s.send(ctx, "BGSAVE").Err()
	if err == nil {
		return nil
	}
	text := err.Error()
	hasChild := strings.Contains(text, "in progress") || strings.Contains(text, "child process")
	stillForking := errors.Is(err, os.ErrDeadlineExceeded)
	switch {
	case IsBusy(err), hasChild, stillForking:
		return ErrTryAgain
	case strings.TrimSpace(text) == "ERR":
		return errors.New("the server could not fork to save; it is short of memory, or vm.overcommit_memory is not 1")
	}
	return s.Explain("BGSAVE", err)
}
