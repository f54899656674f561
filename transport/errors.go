package transport

import (
	"errors"
	"io/fs"
	"strings"
	"unicode"
)

// outlook says whether an error is worth another attempt.
type outlook int

const (
	// passing faults are retried for as long as RetryFor allows.
	passing outlook = iota
	// lasting ones are not retried.
	lasting
	// flukes get a few more attempts whatever RetryFor is.
	fluke
)

type judged struct {
	error
	outlook outlook
}

func (j judged) Unwrap() error { return j.error }

func permanent(err error) error { return judge(err, lasting) }
func again(err error) error     { return judge(err, fluke) }

func judge(err error, o outlook) error {
	if err == nil {
		return nil
	}
	return judged{err, o}
}

// outlookOf goes by the outermost judgement, or else by the kind of error.
func outlookOf(err error) outlook {
	if j, ok := errors.AsType[judged](err); ok {
		return j.outlook
	}
	for _, kind := range []error{fs.ErrNotExist, fs.ErrPermission, errors.ErrUnsupported, ErrNoSpace, ErrArchived, ErrMismatch} {
		if errors.Is(err, kind) {
			return lasting
		}
	}
	return passing
}

// opaque keeps only an error's text, so that a missing key file, say, cannot be
// taken for a missing object.
func opaque(err error) error { return errors.New(err.Error()) }

// described is an error of a known kind, told in other words.
type described struct {
	text string
	kind error
}

func (d described) Error() string { return d.text }
func (d described) Unwrap() error { return d.kind }

// printable makes text that may come from a server safe for a terminal.
func printable(text string) string {
	const limit = 2000
	if len(text) > limit {
		text = text[:limit] + "..."
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text)
}
