// Package diagnosis holds the findings of `redoubt doctor`.
package diagnosis

// Status is the result of a check.
type Status string

// A warning is a risk. A failure stops backups or loses them.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Failure Status = "failure"
)

// Check is one finding, and how to fix the problem.
type Check struct {
	Topic  string `json:"check"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	Fix    string `json:"fix,omitempty"`
}

// List collects checks.
type List []Check

// OK adds a check that passed.
func (l *List) OK(topic, detail string) {
	*l = append(*l, Check{Topic: topic, Status: OK, Detail: detail})
}

// Warn adds a warning.
func (l *List) Warn(topic, detail, fix string) {
	*l = append(*l, Check{Topic: topic, Status: Warning, Detail: detail, Fix: fix})
}

// Fail adds a failure.
func (l *List) Fail(topic, detail, fix string) {
	*l = append(*l, Check{Topic: topic, Status: Failure, Detail: detail, Fix: fix})
}

// Try adds a failure if err is set, and otherwise a check that passed. It reports
// whether the check passed.
func (l *List) Try(topic string, err error, passed, fix string) bool {
	if err != nil {
		l.Fail(topic, err.Error(), fix)
		return false
	}
	l.OK(topic, passed)
	return true
}

// Failures counts the checks that failed.
func (l List) Failures() (n int) {
	for _, c := range l {
		if c.Status == Failure {
			n++
		}
	}
	return n
}
