package human

import (
	"errors"
	"testing"
	"time"
)

func TestValuesAreWrittenAsMessagesShowThem(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Size(-1), "0 B"},
		{Size(1023), "1023 B"},
		{Size(3 << 19), "1.5 MiB"},
		{Duration(1400 * time.Millisecond), "1s"},
		{Duration(90 * time.Second), "1m30s"},
		{Duration(90 * time.Minute), "1.5h"},
		{Duration(48 * time.Hour), "48h"},
		{Duration(72 * time.Hour), "3d"},
		{Duration(85 * time.Hour), "3.5d"},
		{Duration(3650 * 24 * time.Hour), "3650d"},
		{List([]string{}), ""},
		{List([]string{"local", "far"}), "local, far"},
		{Error(nil), ""},
		{Error(errors.New("no space")), "no space"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
