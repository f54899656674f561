// Package diagnosis is the findings of `redoubt doctor`.
package diagnosis

// Status is how a check went.
type Status string

// A warning is a risk; a failure stops or loses backups.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Failure Status = "failure"
)

// Check is one finding, and how to mend it.
type Check struct {
	Topic  string `json:"check"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	Fix    string `json:"fix,omitempty"`
}

// List collects checks.
type List []Check

// OK adds a check that passed.
func (l *List) OK(topic, detail string) { *l = append(*l, Check{topic, OK, detail, ""}) }

// Warn adds a risk.
func (l *List) Warn(topic, detail, fix string) { *l = append(*l, Check{topic, Warning, detail, fix}) }

// Fail adds a failure.
func (l *List) Fail(topic, detail, fix string) { *l = append(*l, Check{topic, Failure, detail, fix}) }

// Try adds a failure if there is an error, and reports whether there was none.
func (l *List) Try(topic string, err error, passed, fix string) bool {
	if err != nil {
		l.Fail(topic, err.Error(), fix)
	} else {
		l.OK(topic, passed)
	}
	return err == nil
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
