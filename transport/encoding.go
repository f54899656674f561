package transport

import "bytes"

// Editors on Windows may start a key, certificate or known_hosts file with a byte-order mark.
var utf8BOM = []byte("\xef\xbb\xbf")

func withoutBOM(text []byte) []byte { return bytes.TrimPrefix(text, utf8BOM) }

// isUTF16 reports whether text starts with a byte-order mark of UTF-16.
func isUTF16(text []byte) bool {
	return bytes.HasPrefix(text, []byte("\xff\xfe")) || bytes.HasPrefix(text, []byte("\xfe\xff"))
}
