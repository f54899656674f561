// Package conn connects to a server, directly or through its Sentinels, for
// ordinary commands or as a replica.
package conn

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

// The messages of go-redis would bypass our log, and every failure reaches us as an error anyway.
func init() { logging.Disable() }

const dialTimeout = 10 * time.Second

// Server is a connection for ordinary commands.
type Server struct {
	*redis.Client
	Address Address

	// hangTime replaces HangTime, unless it is zero.
	hangTime time.Duration
}

// Connect prepares a connection. The first command opens the connection.
func Connect(a Address) *Server {
	return &Server{Address: a, Client: redis.NewClient(a.clientOptions())}
}

func (a Address) clientOptions() *redis.Options {
	return &redis.Options{
		Network:               a.Network,
		Addr:                  a.Addr,
		Username:              a.User,
		Password:              a.authPassword(),
		TLSConfig:             a.TLS,
		Protocol:              2,
		DisableIdentity:       true,
		MaxRetries:            -1,
		DialerRetries:         1,
		DialTimeout:           dialTimeout,
		ReadTimeout:           HangTime,
		ContextTimeoutEnabled: true,
	}
}

// ReadInfoSection reads a section that INFO leaves out by default. It waits for a busy server.
func (s *Server) ReadInfoSection(ctx context.Context, section string) (Info, error) {
	reply, err := s.Ask(ctx, "INFO", section)
	text, _ := reply.Text()
	return parseInfo(text), err
}

// ReadInfo runs INFO once.
func (s *Server) ReadInfo(ctx context.Context) (Info, error) {
	text, err := s.send(ctx, "INFO").Text()
	return parseInfo(text), s.Explain("INFO", err)
}

// Setting returns one configuration value, which is empty if there is no such setting.
// It waits for a busy server.
func (s *Server) Setting(ctx context.Context, name string) (string, error) {
	reply, err := s.Ask(ctx, "CONFIG GET", name)
	nameAndValue, _ := reply.StringSlice()
	if len(nameAndValue) < 2 {
		return "", err
	}
	return nameAndValue[1], err
}
