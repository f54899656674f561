package alert

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"
)

const defaultTimeout = 30 * time.Second

// Notifier turns findings about one data set into alerts. It is safe for
// concurrent use, and processes may share its StateFile.
type Notifier struct {
	Name      string
	StateFile string
	Receivers []Receiver
	Remind    time.Duration    // between reminders; zero for none
	Timeout   time.Duration    // for all tries of one round of delivery; zero for 30 s
	Now       func() time.Time // optional
	Log       *slog.Logger     // optional
	Memory    *Memory          // optional

	own Memory
}

// Report takes in findings and sends whatever is due. It works even if ctx is
// cancelled. What a receiver does not take is logged, and left for a later call.
func (n *Notifier) Report(ctx context.Context, findings ...Finding) {
	s := n.state()
	// All being well, and nothing known: leave no trace on disk.
	if l, stored, err := s.load(); err == nil && len(l)+len(stored) == 0 &&
		!slices.ContainsFunc(findings, func(f Finding) bool { return f.Problem != "" }) {
		return
	}
	receivers := map[string]Receiver{}
	for _, r := range n.Receivers {
		for _, one := range r.split() {
			receivers[one.id()] = one
		}
	}
	s.update(func(l ledger, doubt bool) {
		now := n.now()
		for _, f := range findings {
			l.note(n.Name, f, now, doubt)
		}
		for id := range receivers {
			l.enrol(n.Name, id)
		}
		l.tidy(now)
	})
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), n.timeout())
	defer cancel()
	var wg sync.WaitGroup
	for _, r := range receivers {
		wg.Go(func() { n.deliver(ctx, r) })
	}
	wg.Wait()
}

// deliver sends one receiver what it is owed. Each pass tries every message,
// so that one that keeps failing does not hold up the rest.
func (n *Notifier) deliver(ctx context.Context, r Receiver) {
	s, id, remind := n.state(), r.id(), n.Remind
	if r.Type == Alertmanager {
		remind = alertmanagerRefresh
	}
	due := func() []Event { return s.current().due(n.Name, id, remind, n.now()) }
	if len(due()) == 0 {
		return
	}
	patience, cancel := context.WithTimeout(ctx, n.timeout()/2)
	defer cancel()
	defer s.takeTurn(patience, id)()

	failures := map[string]error{}
	_ = retry(ctx, n.timeout(), func() (again error) { // failures has the errors
		for _, e := range due() {
			if refused(failures[e.id()]) {
				continue
			}
			if err := r.send(ctx, e); err != nil {
				failures[e.id()] = fmt.Errorf("%s: %w", e.title(), err)
				if !refused(err) {
					again = err
				}
				continue
			}
			delete(failures, e.id())
			s.log.Info("alert sent", "receiver", r.String(), "kind", e.Kind, "state", e.State, "place", e.Place)
			s.update(func(l ledger, _ bool) {
				l.delivered(id, e)
				l.tidy(n.now())
			})
		}
		return again
	})
	for _, err := range failures {
		s.log.Error("alert not delivered; it will be tried again", "receiver", r.String(), "error", err)
	}
}

// Open lists this data set's firing alerts by kind and place.
func (n *Notifier) Open() []Event {
	return n.state().current().events(n.Name, n.now(), func(r record) bool { return r.Ended.IsZero() })
}

// Test sends a test alert and returns an entry for each receiver, nil if it
// took the alert. The state is not touched.
func (n *Notifier) Test(ctx context.Context) []error {
	ctx, cancel := context.WithTimeout(ctx, n.timeout())
	defer cancel()
	errs := make([]error, len(n.Receivers))
	var wg sync.WaitGroup
	for i, r := range n.Receivers {
		wg.Go(func() {
			if err := n.test(ctx, r); err != nil {
				errs[i] = fmt.Errorf("%s: %w", r, err)
			}
		})
	}
	wg.Wait()
	return errs
}

func (n *Notifier) test(ctx context.Context, r Receiver) error {
	e := testEvent(n.Name, n.now())
	var errs []error
	for _, one := range r.split() {
		errs = append(errs, retry(ctx, n.timeout(), func() error { return one.send(ctx, e) }))
	}
	if err := errors.Join(errs...); err != nil || r.Type != PagerDuty && r.Type != Alertmanager {
		return err
	}
	e.State = Resolved // these two would keep it open
	if err := retry(ctx, n.timeout(), func() error { return r.send(ctx, e) }); err != nil {
		return fmt.Errorf("the test alert fired, but could not be resolved: %w", err)
	}
	return nil
}

func testEvent(name string, now time.Time) Event {
	return record{Name: name, Kind: Test, Message: "This is a test of Redoubt's alerts. Nothing is wrong.", Since: now}.event(now)
}

func (n *Notifier) state() state {
	return state{Memory: cmp.Or(n.Memory, &n.own), path: n.StateFile, log: cmp.Or(n.Log, slog.Default())}
}

func (n *Notifier) timeout() time.Duration { return cmp.Or(max(n.Timeout, 0), defaultTimeout) }

func (n *Notifier) now() time.Time {
	if n.Now == nil {
		return time.Now().UTC()
	}
	return n.Now().UTC()
}
