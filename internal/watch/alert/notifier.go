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
	// Remind is the time between reminders. Zero means no reminders.
	Remind time.Duration
	// Timeout limits one round of delivery, with all its attempts. Zero means 30 s.
	Timeout time.Duration
	// Now, Log and Memory are optional.
	Now    func() time.Time
	Log    *slog.Logger
	Memory *Memory

	defaultMemory Memory
}

// Report records the findings and sends whatever is due. It works even if ctx is
// cancelled. A message that a receiver does not accept is logged, and is left for
// a later call.
func (n *Notifier) Report(ctx context.Context, findings ...Finding) {
	s := n.state()
	// Nothing is written to disk until there is a problem.
	if s.isEmpty() && !slices.ContainsFunc(findings, Finding.isProblem) {
		return
	}
	receivers := n.receiversByID()
	s.update(func(records recordSet, mayBeOutdated bool) {
		now := n.now()
		for _, f := range findings {
			records.applyFinding(n.Name, f, now, mayBeOutdated)
		}
		for id := range receivers {
			records.subscribe(n.Name, id)
		}
		records.cleanUp(now)
	})
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), n.timeout())
	defer cancel()
	var wg sync.WaitGroup
	for _, r := range receivers {
		wg.Go(func() { n.deliver(ctx, r) })
	}
	wg.Wait()
}

// receiversByID has each receiver once, and a receiver for each mail address.
func (n *Notifier) receiversByID() map[string]Receiver {
	receivers := map[string]Receiver{}
	for _, r := range n.Receivers {
		for _, single := range r.splitByAddress() {
			receivers[single.id()] = single
		}
	}
	return receivers
}

// due lists the events that a receiver must be sent now.
func (n *Notifier) due(r Receiver) []Event {
	remind := n.Remind
	if r.Type == Alertmanager {
		remind = alertmanagerRefresh
	}
	return n.state().current().due(n.Name, r.id(), remind, n.now())
}

// deliver sends one receiver all that is due, with retries.
func (n *Notifier) deliver(ctx context.Context, r Receiver) {
	if len(n.due(r)) == 0 {
		return
	}
	s := n.state()
	lockCtx, cancel := context.WithTimeout(ctx, n.timeout()/2)
	defer cancel()
	unlock := s.lockReceiver(lockCtx, r.id())
	defer unlock()

	failures := map[string]error{}
	// The error of retry is not needed, because failures has every error.
	_ = retry(ctx, n.timeout(), func() error { return n.sendDue(ctx, r, failures) })
	for _, err := range failures {
		s.log.Error("alert not delivered; it will be tried again", "receiver", r.String(), "error", err)
	}
}

// sendDue tries each due message once, so that a message that keeps failing does not
// hold up the rest. It keeps the last error of each undelivered alert in failures, by
// the alert's ID. It returns an error only if another attempt could succeed.
func (n *Notifier) sendDue(ctx context.Context, r Receiver, failures map[string]error) error {
	s := n.state()
	var temporaryErr error
	for _, e := range n.due(r) {
		if isPermanent(failures[e.id()]) {
			continue
		}
		if err := r.send(ctx, e); err != nil {
			failures[e.id()] = fmt.Errorf("%s: %w", e.Title(), err)
			if !isPermanent(err) {
				temporaryErr = err
			}
			continue
		}
		delete(failures, e.id())
		s.log.Info("alert sent", "receiver", r.String(), "kind", e.Kind, "state", e.State, "place", e.Place)
		s.update(func(records recordSet, _ bool) {
			records.markDelivered(r.id(), e)
			records.cleanUp(n.now())
		})
	}
	return temporaryErr
}

// Open lists this data set's firing alerts by kind and place.
func (n *Notifier) Open() []Event {
	return n.state().current().events(n.Name, n.now(), record.firing)
}

// Test sends a test alert. It returns one entry for each receiver, which is nil if
// the receiver accepted the alert. The state is not touched.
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
	for _, single := range r.splitByAddress() {
		err := retry(ctx, n.timeout(), func() error { return single.send(ctx, e) })
		errs = append(errs, err)
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	keepsAlertsOpen := r.Type == PagerDuty || r.Type == Alertmanager
	if !keepsAlertsOpen {
		return nil
	}
	e.State = Resolved
	if err := retry(ctx, n.timeout(), func() error { return r.send(ctx, e) }); err != nil {
		return fmt.Errorf("the test alert fired, but could not be resolved: %w", err)
	}
	return nil
}

func testEvent(name string, now time.Time) Event {
	r := record{Name: name, Kind: Test, Message: "This is a test of Redoubt's alerts. Nothing is wrong.", Since: now}
	return r.event(now)
}

func (n *Notifier) state() state {
	return state{Memory: cmp.Or(n.Memory, &n.defaultMemory), path: n.StateFile, log: loggerOrDefault(n.Log)}
}

func loggerOrDefault(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.Default()
	}
	return log
}

func (n *Notifier) timeout() time.Duration {
	if n.Timeout <= 0 {
		return defaultTimeout
	}
	return n.Timeout
}

func (n *Notifier) now() time.Time {
	if n.Now == nil {
		return time.Now().UTC()
	}
	return n.Now().UTC()
}
