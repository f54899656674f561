package job

import (
	"context"
	"log/slog"
	"slices"
	"sync"

	"redoubt/internal/warning"
	"redoubt/internal/watch/alert"
)

// Collector gathers the warnings and findings of one job's steps. It is safe for concurrent use.
type Collector struct {
	Log *slog.Logger
	// Notifier is called for each Send, so that the receivers' secrets are read anew.
	Notifier func() *alert.Notifier

	mu       sync.Mutex
	warned   []string
	findings []alert.Finding
}

// Warn logs each new warning, and keeps it for the job's result.
func (c *Collector) Warn(warnings warning.List) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, text := range warnings {
		if !slices.Contains(c.warned, text) {
			c.warned = append(c.warned, text)
			c.Log.Warn(text)
		}
	}
}

// Warnings lists the warnings so far, each once.
func (c *Collector) Warnings() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.warned
}

// Find notes a problem for the next Send.
func (c *Collector) Find(kind alert.Kind, place, problem string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.findings = append(c.findings, alert.Finding{Kind: kind, Place: place, Problem: problem})
}

// Resolve notes that there is no problem of that kind.
func (c *Collector) Resolve(kind alert.Kind, place string) { c.Find(kind, place, "") }

// Add takes in all that a step has to tell.
func (c *Collector) Add(step Report) {
	c.Warn(step.Warnings)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.findings = append(c.findings, step.Findings...)
}

// Send raises and ends alerts for what has been found so far.
func (c *Collector) Send(ctx context.Context) {
	c.mu.Lock()
	findings := c.findings
	c.findings = nil
	c.mu.Unlock()
	if len(findings) > 0 {
		c.Notifier().Report(ctx, findings...)
	}
}
