// Package warning carries what a step wants the user to know, though it did not
// fail. Steps return their warnings, and the agent logs them.
package warning

import "fmt"

// List holds warnings in the order in which they arose.
type List []string

// Addf adds one warning.
func (l *List) Addf(format string, args ...any) { *l = append(*l, fmt.Sprintf(format, args...)) }

// Add adds the warnings of another step.
func (l *List) Add(more List) { *l = append(*l, more...) }
