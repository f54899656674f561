package alert

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"redoubt/internal/rig"
)

func TestCommand(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("REDOUBT_PASSPHRASE", token)
	t.Setenv("REDOUBT_REDIS_PASSWORD", token)
	t.Setenv("REDOUBT_NOTE", "no PASSWORD")
	e := Event{Stale, Firing, "cache", "east", "$(touch made) 'a\x00b", epoch, epoch, "host"}
	rig.Must(t, Receiver{Type: Command, Command: "cat >input; env | grep ^REDOUBT_ >env"}.send(t.Context(), e))
	equal(t, decode[Event](t, string(rig.ReadFile(t, "input"))), e)
	wantText(t, string(rig.ReadFile(t, "env")), "REDOUBT_NOTE=", "REDOUBT_EVENT_KIND=stale\n",
		"_STATE=firing\n", "_NAME=cache\n",
		"_PLACE=east\n", "_MESSAGE=$(touch made) 'a\uFFFDb\n", "_TIME=2030-01-02T03:04:05Z\n")
	if _, err := os.Stat("made"); err == nil {
		t.Error("the message was run")
	}
}

func TestCommandFailures(t *testing.T) {
	errs := newFixture(t,
		Receiver{Type: Command, Command: "echo cannot reach http://127.0.0.1/" + token + " >&2; exit 3"},
		Receiver{Type: Command, Command: filepath.Join(t.TempDir(), "absent")},
	).notifier().Test(t.Context())
	wantError(t, errs[0], "exit status 3", "cannot reach")
	wantError(t, errs[1], "exit status 127")
	equal(t, isPermanent(errs[0]), false)
	equal(t, isPermanent(errs[1]), true)
}

func TestHugeMessageFitsTheEnvironment(t *testing.T) {
	w := newFixture(t, Receiver{Type: Command, Command: "true"})
	w.reportAfter(t, 0, Finding{Kind: Damaged, Problem: strings.Repeat("x", 1<<20)})
	wantText(t, w.log.text(), "alert sent")
}

func TestCommandIsKilledWithItsChildren(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	rig.Must(t, syscall.Mkfifo(pipe, 0o600))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	done := make(chan error)
	go func() {
		done <- Receiver{Type: Command, Command: "(sleep 30; echo survived) >" + pipe + " & wait"}.send(ctx, Event{})
	}()
	f, err := os.Open(pipe) // Open returns once the child runs.
	rig.Must(t, err)
	defer f.Close()
	cancel()
	wantError(t, <-done, "did not end in time")
	out, err := io.ReadAll(f)
	rig.Must(t, err)
	equal(t, string(out), "")
}

func TestCommandWithoutShell(t *testing.T) {
	equal(t, commandLine(filepath.Join(t.TempDir(), "sh"), " /notify  --now"), []string{"/notify", "--now"})
}
