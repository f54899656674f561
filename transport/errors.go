package transport

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"unicode"
)

// retryClass says whether and how a call that failed is retried.
type retryClass int

const (
	// classTransient errors are retried with backoff for as long as RetryFor allows.
	classTransient retryClass = iota
	// classPermanent errors are not retried.
	classPermanent
	// classImmediate errors are retried a few times without a wait, whatever RetryFor is.
	classImmediate
)

// permanentKinds are the errors that are permanent without being marked.
var permanentKinds = []error{
	fs.ErrNotExist, fs.ErrPermission, errors.ErrUnsupported, ErrNoSpace, ErrArchived, ErrMismatch, ErrNotLocked,
}

// classifiedError is an error that is marked with its retry class.
type classifiedError struct {
	error
	class retryClass
}

func (e classifiedError) Unwrap() error { return e.error }

// permanent marks an error that is not retried. A nil error stays nil.
func permanent(err error) error { return withClass(err, classPermanent) }

// retryNow marks an error that is retried at once, a few times. A nil error stays nil.
func retryNow(err error) error { return withClass(err, classImmediate) }

func withClass(err error, class retryClass) error {
	if err == nil {
		return nil
	}
	return classifiedError{err, class}
}

// classOf returns the class of the outermost mark. Without a mark, the kind of error decides.
func classOf(err error) retryClass {
	if marked, ok := errors.AsType[classifiedError](err); ok {
		return marked.class
	}
	if isAnyOf(err, permanentKinds...) {
		return classPermanent
	}
	return classTransient
}

func isTransient(err error) bool { return err != nil && classOf(err) == classTransient }

func isPermanent(err error) bool { return err != nil && classOf(err) == classPermanent }

// isAnyOf is errors.Is for several kinds of error.
func isAnyOf(err error, kinds ...error) bool {
	for _, kind := range kinds {
		if errors.Is(err, kind) {
			return true
		}
	}
	return false
}

// hasType reports whether err is or wraps an error of type E.
func hasType[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// opaque keeps only the text of an error. For example, a missing key file must not
// be taken for a missing object.
func opaque(err error) error { return errors.New(err.Error()) }

// asUnsupported turns a failure into errors.ErrUnsupported, so that the caller tries
// another way. Only the text of the failure is kept.
func asUnsupported(err error) error {
	return fmt.Errorf("%w: %w", errors.ErrUnsupported, opaque(err))
}

// describedError is an error of a known kind with a message of its own.
type describedError struct {
	text string
	kind error
}

func (e describedError) Error() string { return e.text }
func (e describedError) Unwrap() error { return e.kind }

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
