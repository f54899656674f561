package conn

import (
	"context"
	"strconv"
	"strings"
)

// This file tells who is still in touch with a primary. A network that splits leaves the
// connections open for a while, so only recent traffic counts.

// maxSilentSeconds is generous, since replicas and Sentinels speak every second.
const maxSilentSeconds = 5

// ReplicasInTouch counts the real replicas that acknowledge the stream, or are being synced.
func (i Info) ReplicasInTouch() (count int) {
	for _, r := range i.Replicas() {
		silent := r.Online && r.Lag > maxSilentSeconds
		if r.IsReal() && !silent {
			count++
		}
	}
	return count
}

// SentinelsInTouch counts the Sentinels that watch the server now. It is 0 if the server
// will not list its clients.
func (s *Server) SentinelsInTouch(ctx context.Context) (count int) {
	clients, _ := s.Do(ctx, "CLIENT", "LIST", "TYPE", "normal").Text()
	for line := range strings.Lines(clients) {
		name := clientField(line, "name")
		isSentinel := strings.HasPrefix(name, "sentinel-") && strings.HasSuffix(name, "-cmd")
		idleSeconds, _ := strconv.Atoi(clientField(line, "idle"))
		if isSentinel && idleSeconds <= maxSilentSeconds {
			count++
		}
	}
	return count
}

func clientField(line, name string) string {
	_, rest, _ := strings.Cut(line, " "+name+"=")
	value, _, _ := strings.Cut(rest, " ")
	return value
}
