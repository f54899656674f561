package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"
)

// show prints a command's result, if there is one, and returns the command's error.
// Without --json, printText writes the result, and its tabs align the columns.
func show[T any](c *cli, result *T, err error, printText func(io.Writer, *T)) error {
	if result == nil {
		return err
	}
	c.bars.close()
	if c.json {
		printErr := c.printJSON(result)
		return errors.Join(err, printErr)
	}
	if c.quiet {
		return err
	}
	var out bytes.Buffer
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	printText(table, result)
	_ = table.Flush() // Writing to a buffer cannot fail.
	_, writeErr := io.WriteString(c.stdout, printable(out.String()))
	return errors.Join(err, writeErr)
}

func (c *cli) printJSON(result any) error {
	c.printed = true
	encoder := json.NewEncoder(c.stdout)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(result)
}

// printable escapes unprintable characters, so that key names and replies from
// servers cannot control the terminal.
func printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if r == '\n' || unicode.IsPrint(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

// collapseSpaces turns each run of white space into one space, so that text from
// elsewhere stays inside its cell of a table.
func collapseSpaces(text string) string { return strings.Join(strings.Fields(text), " ") }

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// keysAsDigits writes a number of keys without separators.
func keysAsDigits(keys *int64) string {
	if keys == nil {
		return "unknown"
	}
	return strconv.FormatInt(*keys, 10)
}

// timeAndAgeText writes a time in UTC, and how long ago it was.
func timeAndAgeText(at time.Time) string {
	if at.Unix() <= 0 {
		return "unknown"
	}
	return fmt.Sprintf("%s (%s)", at.UTC().Format("2006-01-02 15:04:05 MST"), humanize.Time(at))
}

// zonedTimeText writes a time in its own zone, and in UTC too if that differs. It shows
// the user how a typed time was understood.
func zonedTimeText(at time.Time) string {
	if _, offset := at.Zone(); offset == 0 {
		return at.UTC().Format("2006-01-02 15:04:05 MST")
	}
	return at.Format("2006-01-02 15:04:05 -07:00") + at.UTC().Format(" = 2006-01-02 15:04:05 MST")
}

// printRow prints a labelled line, unless the text is empty.
func printRow(w io.Writer, label, text string) {
	if text != "" {
		fmt.Fprintf(w, "  %s\t%s\n", label, collapseSpaces(text))
	}
}
