package wake

import "testing"

func TestSendLeavesOneSignalAndNeverBlocks(t *testing.T) {
	c := make(chan struct{}, 1)
	Send(c)
	Send(c)
	if len(c) != 1 {
		t.Fatalf("%d signals are waiting, want 1", len(c))
	}
	Send(make(chan struct{})) // nobody receives
}
