package aof

import (
	"strconv"
	"strings"
)

// splitQuoted splits a line into words, by the rules of the server's sdssplitargs.
// The line must end in a line feed.
func splitQuoted(line string) (words []string, _ error) {
	var word []byte
	var quote byte // the quotation mark that is open, or 0
	inWord := false
	for i := 0; i < len(line); i++ {
		c := line[i]
		rest := line[i+1:]
		switch {
		case quote == 0 && isSpace(c):
			if inWord {
				words = append(words, string(word))
			}
			word = nil
			inWord = false
		case quote == 0 && isQuote(c):
			quote = c
			inWord = true
		case quote != 0 && c == quote:
			// A closing quotation mark must end the word.
			if rest == "" || !isSpace(rest[0]) {
				return nil, ErrSyntax
			}
			quote = 0
		case c == '\\' && isEscape(quote, rest):
			char, used := unescape(rest)
			word = append(word, char)
			i += used
		default:
			word = append(word, c)
			inWord = true
		}
	}
	if quote != 0 {
		return nil, ErrSyntax
	}
	return words, nil
}

func isSpace(c byte) bool { return strings.IndexByte(" \t\r\n", c) >= 0 }
func isQuote(c byte) bool { return c == '"' || c == '\'' }

// isEscape reports whether a backslash before rest is an escape. Within double
// quotes it escapes anything, and within single quotes only a single quote.
func isEscape(quote byte, rest string) bool {
	switch quote {
	case '"':
		return rest != ""
	case '\'':
		return strings.HasPrefix(rest, "'")
	}
	return false
}

// unescape decodes the text after a backslash, and says how many bytes it used.
func unescape(text string) (char byte, used int) {
	const hexSize = len("xFF")
	if len(text) >= hexSize && text[0] == 'x' {
		if n, err := strconv.ParseUint(text[1:hexSize], 16, 8); err == nil {
			return byte(n), hexSize
		}
	}
	if i := strings.IndexByte("nrtab", text[0]); i >= 0 {
		return "\n\r\t\a\b"[i], 1
	}
	return text[0], 1
}
