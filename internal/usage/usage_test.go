package usage

import (
	"errors"
	"fmt"
	"io/fs"
	"testing"
)

func TestAMistakeKeepsItsTextAndItsCause(t *testing.T) {
	err := Errorf("read %s: %w", "redoubt.yaml", fs.ErrNotExist)
	if err.Error() != "read redoubt.yaml: file does not exist" || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyMistakesAreRecognisedHoweverTheyAreWrapped(t *testing.T) {
	mistake := Errorf("no such flag")
	for _, err := range []error{mistake, fmt.Errorf("start: %w", mistake), errors.Join(fs.ErrClosed, mistake)} {
		if !Is(err) {
			t.Errorf("%q is not taken for a mistake", err)
		}
	}
	for _, err := range []error{nil, errors.New("no such flag")} {
		if Is(err) {
			t.Errorf("%v is taken for a mistake", err)
		}
	}
}
