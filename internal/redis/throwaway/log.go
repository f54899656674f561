package throwaway

import "strings"

const (
	maxSummaryLines = 6
	maxSummaryBytes = 1000
)

// summarizeFailure picks the lines from a server's log that say why the server failed.
func summarizeFailure(log string) string {
	var lines []string
	for line := range strings.Lines(log) {
		if strings.Contains(line, "STACK TRACE") {
			break
		}
		// What came before this line is about the start-up, and not about the data.
		if strings.Contains(line, "Server initialized") {
			lines = nil
			continue
		}
		if message, ok := errorMessage(line); ok {
			lines = append(lines, strings.TrimSpace(message))
		}
	}
	text := strings.Join(lines[:min(len(lines), maxSummaryLines)], "; ")
	text = text[:min(len(text), maxSummaryBytes)]
	return strings.ToValidUTF8(text, "")
}

// errorMessage returns the message of a log line, if the line reports an error.
func errorMessage(line string) (message string, ok bool) {
	// A # marks the highest log level, which also has advice on tuning and separator lines.
	_, message, highestLevel := strings.Cut(line, " # ")
	harmless := strings.HasPrefix(message, "WARNING") || strings.HasPrefix(message, "---")
	if highestLevel && !harmless {
		return message, true
	}
	// Errors in the configuration are printed without a level.
	isConfigError := strings.HasPrefix(line, "***") || strings.HasPrefix(line, ">>>")
	return line, isConfigError
}
