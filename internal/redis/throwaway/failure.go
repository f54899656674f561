package throwaway

import (
	"context"
	"fmt"
	"regexp"
	"strings"
)

// CommandError says that a command failed in a replay, so that the server's data is wrong.
type CommandError struct {
	// Name and Reply are empty if the server's log does not give them.
	Name, Reply string
}

func (e *CommandError) Error() string {
	if e.Name == "" {
		return "a command failed in the replay"
	}
	return fmt.Sprintf("the command %+.60q failed in the replay with %+.200q", e.Name, e.Reply)
}

var (
	failureLine    = regexp.MustCompile(`is sending an error to its \w+: '(.*)' after processing the command '(.*)'`)
	unknownCommand = regexp.MustCompile("unknown command ['`](.*?)['`](,|$)")
	quoted         = regexp.MustCompile(`'.*'`)
	failedCalls    = regexp.MustCompile(`cmdstat_(.*?):.*failed_calls=[1-9]`)
)

// failedCommand describes the first failure of a server that has counted one.
func (s *Server) failedCommand(ctx context.Context) *CommandError {
	failed := findFailedCommand(s.readLog())
	if failed == nil {
		return &CommandError{}
	}
	if failed.Name != "EXEC" {
		return failed
	}
	// The log blames EXEC for a failure inside a transaction, but the statistics know better.
	statistics := s.Client.Info(ctx, "commandstats").Val()
	var names []string
	for _, match := range failedCalls.FindAllStringSubmatch(statistics, -1) {
		name := commandName(match[1])
		isOurs := strings.HasPrefix(name, "CONFIG")
		if !isOurs && name != "EXEC" {
			names = append(names, name)
		}
	}
	if len(names) > 0 {
		failed.Name = strings.Join(names, " or ")
	}
	return failed
}

// commandName turns the server's form of a name, such as cluster|flushslot, into the usual one.
func commandName(name string) string { return strings.ToUpper(strings.ReplaceAll(name, "|", " ")) }

// findFailedCommand returns the first failure in a replica's log, or nil.
func findFailedCommand(log string) *CommandError {
	match := failureLine.FindStringSubmatch(log)
	if match == nil {
		return nil
	}
	reply := strings.TrimPrefix(match[1], "-")
	name := match[2]
	// The reply to an unknown command quotes its arguments, which are the user's data.
	if unknown := unknownCommand.FindStringSubmatch(reply); unknown != nil {
		name = unknown[1]
		reply = "unknown command"
	}
	// Other replies may quote a key's name, and this text may end up in an alert.
	return &CommandError{Name: commandName(name), Reply: quoted.ReplaceAllString(reply, "'...'")}
}
