package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"redoubt/internal/human"
)

// kind is how a setting's text becomes its value.
type kind struct {
	// arg names the value in help. Switches have none.
	arg string
	set func(value) error
	// clear empties a repeatable setting, when a higher layer sets it. Other settings have no clear.
	clear func()
	// nested settings take blocks of options in the file.
	nested bool
	// envOnly settings are secrets, which no flag or file may hold.
	envOnly bool
	// fileOnly settings are blocks, which no flag could express.
	fileOnly bool
	isPath   bool
}

func (k kind) repeatable() bool { return k.clear != nil }

func (k kind) isSwitch() bool { return k.arg == "" }

func (k kind) hasFlag() bool { return !k.envOnly && !k.fileOnly }

// expected returns the error for text that is not valid, and says what to give instead.
func expected(text, what string) error { return fmt.Errorf("%.80q is not valid; give %s", text, what) }

// scalar is a setting with one value, which parse reads. Help shows the value as arg.
func scalar[T any](arg string, into *T, parse func(string) (T, error)) kind {
	return kind{arg: arg, set: func(v value) (err error) {
		*into, err = parse(v.text)
		return err
	}}
}

func text(arg string, into *string) kind {
	return scalar(arg, into, func(s string) (string, error) { return s, nil })
}

func boolean(into *bool) kind {
	return scalar("", into, func(s string) (bool, error) {
		switch strings.ToLower(s) {
		case "true", "yes", "on", "1":
			return true, nil
		case "false", "no", "off", "0":
			return false, nil
		}
		return false, expected(s, "true or false")
	})
}

func number(into *int, least, most int) kind {
	return scalar("N", into, func(s string) (int, error) {
		n, err := strconv.Atoi(s)
		inRange := n >= least && n <= most
		if err != nil || !inRange {
			return 0, expected(s, fmt.Sprintf("a whole number from %d to %d", least, most))
		}
		return n, nil
	})
}

func duration(into *time.Duration) kind { return scalar("DURATION", into, ParseDuration) }

// period is a duration that cannot be zero.
func period(into *time.Duration) kind {
	return scalar("DURATION", into, func(s string) (time.Duration, error) {
		d, err := ParseDuration(s)
		if err == nil && d == 0 {
			err = expected(s, "a duration above zero")
		}
		return d, err
	})
}

func size(into *int64) kind { return scalar("SIZE", into, parseSize) }

func choice[T ~string](into *T, options ...T) kind {
	return scalar("WORD", into, func(s string) (T, error) { return Choose(s, options...) })
}

// Choose matches text, in any case, with one of a fixed set of words.
func Choose[T ~string](text string, options ...T) (T, error) {
	for _, option := range options {
		if strings.EqualFold(string(option), text) {
			return option, nil
		}
	}
	return "", expected(text, "one of "+human.List(options))
}

// absolute resolves a path against the directory of the file that gave it, so
// that the path means the same under cron as in a shell.
func absolute(v value) (string, error) {
	if rest, ok := strings.CutPrefix(v.text, "~/"); ok {
		home, err := os.UserHomeDir()
		return filepath.Join(home, rest), err
	}
	if v.text == "" {
		return "", errors.New("the path is empty")
	}
	if filepath.IsAbs(v.text) {
		return filepath.Clean(v.text), nil
	}
	return filepath.Abs(filepath.Join(v.dir, v.text))
}

func path(into *string) kind {
	return kind{arg: "FILE", isPath: true, set: func(v value) (err error) {
		*into, err = absolute(v)
		return err
	}}
}

func directory(into *string) kind {
	k := path(into)
	k.arg = "DIR"
	return k
}

// repeated makes a repeatable setting of the kind that itemKind returns. Each
// value is appended to the list.
func repeated[T any](into *[]T, itemKind func(*T) kind) kind {
	var item T
	k := itemKind(&item)
	setItem := k.set
	k.clear = func() { *into = nil }
	k.set = func(v value) error {
		err := setItem(v)
		*into = append(*into, item)
		return err
	}
	return k
}

func paths(into *[]string) kind { return repeated(into, path) }

// blocks collects blocks of options. The blocks are applied later, when the settings
// that they inherit are known. Plain text is a short form: split cuts the text into
// parts, and each part becomes a block that sets only key.
func blocks(arg string, into *[][]value, key string, split func(string) []string) kind {
	set := func(v value) error {
		if v.block != nil {
			*into = append(*into, v.block)
			return nil
		}
		for _, part := range split(v.text) {
			option := v
			option.name = key
			option.text = part
			*into = append(*into, []value{option})
		}
		return nil
	}
	return kind{arg: arg, nested: true, set: set, clear: func() { *into = nil }}
}

func noSplit(text string) []string { return []string{text} }

var nextURL = regexp.MustCompile(`[\s,]+([a-z0-9]+://)`)

// splitURLs cuts only before a scheme, since paths may hold spaces and commas.
func splitURLs(text string) []string {
	return strings.Split(nextURL.ReplaceAllString(text, "\n$1"), "\n")
}
