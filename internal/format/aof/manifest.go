package aof

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// maxManifest is far above the few lines that a server writes.
const maxManifest = 1 << 20

// part is one file that a multi-part AOF's manifest lists.
type part struct {
	name string
	// line is its line in the manifest, kept whole when the manifest is rewritten.
	line string
}

// parseManifest returns the files that a server loads, in order.
func parseManifest(text string) ([]part, error) {
	if len(text) > maxManifest {
		return nil, fmt.Errorf("the AOF's manifest is longer than %d bytes", maxManifest)
	}
	var base, increments []part
	var lastSeq uint64
	number := 0
	for line := range strings.Lines(text) {
		if number++; line[0] == '#' {
			continue
		}
		fields, err := lineFields(line)
		seq, _ := strconv.ParseUint(fields["seq"], 10, 63)
		p, kind := part{fields["file"], line}, fields["type"]+" "
		switch {
		case err != nil:
		case p.name == "" || p.name == "." || p.name == ".." || strings.ContainsAny(p.name, "/\\\x00"):
			err = errors.New("the file must be a plain name")
		case seq == 0 || kind[0] == 'i' && seq <= lastSeq:
			err = errors.New("the sequence number is missing or out of order")
		case kind[0] == 'b' && len(base) == 0:
			base = append(base, p)
		case kind[0] == 'i':
			increments, lastSeq = append(increments, p), seq
		case kind[0] != 'h':
			err = errors.New("the type is unknown, or it is a second base")
		}
		if err != nil {
			return nil, fmt.Errorf("line %d of the AOF's manifest: %w", number, err)
		}
	}
	if len(base)+len(increments) == 0 {
		return nil, errors.New("the AOF's manifest lists no file")
	}
	return append(base, increments...), nil
}

func lineFields(line string) (map[string]string, error) {
	if len(line) > 1024 || !strings.HasSuffix(line, "\n") {
		return nil, errors.New("it is too long, or cut short")
	}
	words, err := splitQuoted(line)
	if err != nil || len(words) < 6 || len(words)%2 == 1 {
		return nil, errors.New("it is not pairs of keys and values, such as: file NAME seq 1 type b")
	}
	fields := map[string]string{}
	for i := 0; i < len(words); i += 2 {
		fields[strings.ToLower(words[i])] = words[i+1]
	}
	return fields, nil
}

// splitQuoted splits a line that ends in a line feed, by the server's rules.
func splitQuoted(line string) (words []string, _ error) {
	var word []byte
	var quote byte
	inWord := false
	for i := 0; i < len(line); i++ {
		c, rest := line[i], line[i+1:]
		switch {
		case quote == 0 && strings.IndexByte(" \t\r\n", c) >= 0:
			if inWord {
				words, word, inWord = append(words, string(word)), nil, false
			}
		case quote == 0 && (c == '"' || c == '\''):
			quote, inWord = c, true
		case quote != 0 && c == quote:
			if quote = 0; rest == "" || strings.IndexByte(" \t\r\n", rest[0]) < 0 {
				return nil, ErrSyntax
			}
		case c == '\\' && rest != "" && (quote == '"' || quote == '\'' && rest[0] == '\''):
			char, used := unescape(rest)
			word, i = append(word, char), i+used
		default:
			word, inWord = append(word, c), true
		}
	}
	if quote != 0 {
		return nil, ErrSyntax
	}
	return words, nil
}

func unescape(text string) (char byte, used int) {
	if len(text) >= 3 && text[0] == 'x' {
		if n, err := strconv.ParseUint(text[1:3], 16, 8); err == nil {
			return byte(n), 3
		}
	}
	if i := strings.IndexByte("nrtab", text[0]); i >= 0 {
		return "\n\r\t\a\b"[i], 1
	}
	return text[0], 1
}
