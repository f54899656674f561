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

// show prints a command's result, if it has one, and passes on its error.
func show[T any](c *cli, result *T, err error, text func(io.Writer, *T)) error {
	if result == nil {
		return err
	}
	c.bars.close()
	if c.json {
		return errors.Join(err, c.printJSON(result))
	}
	if c.quiet {
		return err
	}
	var out bytes.Buffer
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	text(table, result)
	_ = table.Flush() // into memory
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

// printable keeps key names and what servers say from driving the terminal.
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

// oneLine keeps foreign text inside its cell of a table.
func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func keysText(keys *int64) string {
	if keys == nil {
		return "unknown"
	}
	return strconv.FormatInt(*keys, 10)
}

func timeText(at time.Time) string {
	if at.Unix() <= 0 {
		return "unknown"
	}
	return fmt.Sprintf("%s (%s)", at.UTC().Format("2006-01-02 15:04:05 MST"), humanize.Time(at))
}

// row prints a labelled line, unless there is nothing to say.
func row(w io.Writer, label, text string) {
	if text != "" {
		fmt.Fprintf(w, "  %s\t%s\n", label, oneLine(text))
	}
}
