// Package wake lets one goroutine tell another that there is work to do.
package wake

// Send sends on c without blocking. Give c a capacity of one: calls that are made while the receiver is busy
// then wake the receiver once more, and no call is missed.
func Send(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
