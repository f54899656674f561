package config

import (
	"bytes"
	"errors"
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// readSmallFile reads a file of at most 1 MiB. A larger file is probably a dump or
// a device that was named by mistake.
func readSmallFile(name string) ([]byte, error) {
	const limit = 1 << 20
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, limit+1))
	if len(raw) > limit {
		return nil, errors.New(name + " is larger than 1 MiB; is it the right file?")
	}
	return raw, err
}

// decodeText decodes text that starts with a byte-order mark, and turns CRLF into
// LF. It leaves all other bytes alone.
func decodeText(raw []byte) string {
	decoded, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), raw)
	if err != nil {
		return string(raw)
	}
	return string(bytes.ReplaceAll(decoded, []byte("\r\n"), []byte("\n")))
}
