package throwaway

import (
	"strings"
	"testing"
)

func logged(level, message string) string {
	return "7:M 21 Dec 2026 09:00:00.000 " + level + " " + message + "\n"
}

func TestSummarizeFailure(t *testing.T) {
	for name, c := range map[string]struct{ log, want string }{
		"a dump that is too new": {
			log: logged("#", "Redis is starting") +
				logged("#", "Server initialized") +
				logged("#", "WARNING Memory overcommit must be enabled!") +
				logged("*", "Loading RDB") +
				logged("#", "Can't handle RDB format version 12") +
				logged("#", "Fatal error loading the DB: Invalid argument. Exiting."),
			want: "Can't handle RDB format version 12; Fatal error loading the DB: Invalid argument. Exiting.",
		},
		"a crash": {
			log: logged("#", "------------------") +
				logged("#", "Redis crashed by signal: 11") +
				"------ STACK TRACE ------\n" +
				logged("#", "Bio worker thread terminated"),
			want: "Redis crashed by signal: 11",
		},
		"a bad setting": {
			log:  "\n*** FATAL CONFIG FILE ERROR ***\nReading the configuration file, at line 2\n>>> 'databases 0'\n",
			want: "*** FATAL CONFIG FILE ERROR ***; >>> 'databases 0'",
		},
		"many lines": {
			log:  strings.Repeat(logged("#", "bad"), 100),
			want: "bad; bad; bad; bad; bad; bad",
		},
		"a line that is cut inside a character": {
			log:  logged("#", strings.Repeat("€", 1000)),
			want: strings.Repeat("€", 333),
		},
	} {
		if got := summarizeFailure(c.log); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
