package aof

import (
	"strconv"
	"time"
)

// Risks notes the commands whose effect depends on when, or by what server, an AOF is loaded.
type Risks struct {
	// PastExpiry says that a command may give a key an expiry that has passed.
	PastExpiry bool
	// FieldExpiries says that a command sets or removes the expiry of a hash field.
	FieldExpiries bool
	// ClusterCommand names a command that fails unless the server is a cluster node.
	ClusterCommand string
}

// Add looks at one item. Servers write the expiries of keys in these forms alone.
func (r *Risks) Add(it *Item, now time.Time) {
	const firstSetOption = 3
	expiry := ""
	switch {
	case it.Verb != Write:
	case it.Is("SET"):
		expiry = it.arg(it.after("PXAT", firstSetOption))
	case it.Is("PEXPIREAT"), it.Is("RESTORE"), it.Is("RESTORE-ASKING"):
		expiry = it.arg(2)
	case it.Is("MSETEX"):
		r.PastExpiry = true // Its expiry comes after the arguments that are kept.
	case it.Is("HPEXPIREAT"), it.Is("HPERSIST"), it.Is("HSETEX"):
		r.FieldExpiries = true
	case it.Is("CLUSTER"):
		r.ClusterCommand = "CLUSTER"
	case it.Is("TRIMSLOTS"):
		r.ClusterCommand = "TRIMSLOTS"
	}
	if expiry == "" {
		return
	}
	ms, _ := strconv.ParseInt(expiry, 10, 64)
	if ms > 0 && ms <= now.UnixMilli() {
		r.PastExpiry = true
	}
}
