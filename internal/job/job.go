// Package job holds what the steps of all jobs share. Each job's steps are in a
// package below it, and those packages do not import one another.
//
// A step takes what it needs as arguments, and returns a value. It logs no warning and
// raises no alert: it returns them, and the agent does the rest. The package follow is the
// exception, because it runs until the daemon stops.
package job

import (
	"redoubt/internal/warning"
	"redoubt/internal/watch/alert"
)

// Report is what a step has to tell beside its result.
type Report struct {
	Warnings warning.List
	Findings []alert.Finding
}

// Find notes a problem. An empty text says that there is none of that kind.
func (r *Report) Find(kind alert.Kind, place, problem string) {
	r.Findings = append(r.Findings, alert.Finding{Kind: kind, Place: place, Problem: problem})
}
