// Package usage marks the errors that are the user's to correct. The program
// exits 2 on them.
package usage

import (
	"errors"
	"fmt"
)

type mistake struct{ error }

func (m mistake) Unwrap() error { return m.error }

// Errorf makes the error for a mistake in settings or usage that was found before
// anything was changed.
func Errorf(format string, args ...any) error { return mistake{fmt.Errorf(format, args...)} }

// Is reports whether err is, or wraps, such a mistake.
func Is(err error) bool { return errors.As(err, new(mistake)) }
