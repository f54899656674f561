package throwaway

import (
	"context"
	"os"
	"os/exec"
	"regexp"
	"time"
)

var versionLine = regexp.MustCompile(`(Redis|Valkey) server v=([0-9.]+)`)

// Release asks a server binary for its family, "redis" or "valkey", and its version. Both are
// empty if it does not say.
func Release(ctx context.Context, binary string) (flavor, version string) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	cmd := exec.CommandContext(ctx, binary, "--version")
	cmd.Env = []string{"PATH=" + os.Getenv("PATH")} // The rest of our environment holds secrets.
	cmd.WaitDelay = time.Second
	output, _ := cmd.Output()
	match := versionLine.FindStringSubmatch(string(output))
	switch {
	case match == nil:
		return "", ""
	case match[1] == "Valkey":
		return "valkey", match[2]
	}
	return "redis", match[2]
}
