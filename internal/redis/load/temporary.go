package load

import (
	"context"
	"crypto/rand"
	"slices"
	"strconv"
	"strings"
	"time"

	"redoubt/internal/redis/cluster"
)

const (
	temporaryPrefix = "redoubt:tmp:"
	// A temporary key expires temporaryLife after it was last written. A wait renews it every renewEvery.
	temporaryLife = 10 * time.Minute
	renewEvery    = time.Minute
	// discardTimeout limits the removal of a temporary key after the restore has been stopped.
	discardTimeout = 5 * time.Second
)

// errDisappeared means that the pieces which were sent are no longer on the server.
const errDisappeared keyError = "its temporary key disappeared before the value was complete; " +
	"it was deleted or evicted, or the restore was held up for many minutes"

// A temporaryKey holds a value while it is built. Each piece is a transaction that also sets the key's
// expiry, so the key is never without one. A refused transaction writes nothing, and can be sent again.
type temporaryKey struct {
	target *target
	db     int
	name   string
	// final is the name that the value gets in the end.
	final []byte

	// piece is the transaction that is being filled.
	piece commands
	// node took the last piece, at sentAt. It is nil before the first piece.
	node   *node
	sentAt time.Time
	// written is set once a piece may have reached a server.
	written bool
	// lastsUntilMS is when all that has been sent will have expired by itself.
	lastsUntilMS int64
}

func (t *target) newTemporaryKey(db int, final []byte) *temporaryKey {
	// Services that shard behind a proxy look like one server, and also rename only within a slot.
	name := temporaryPrefix + rand.Text() + ":{" + tagFor(cluster.Slot(final)) + "}"
	k := &temporaryKey{target: t, db: db, name: name, final: slices.Clone(final)}
	k.begin(&k.piece)
	return k
}

// tagFor returns a hash tag for a slot. A key's own name cannot serve, since it may hold braces.
func tagFor(slot int) string {
	var digits [20]byte
	for n := int64(0); ; n++ {
		tag := strconv.AppendInt(digits[:0], n, 10)
		if cluster.Slot(tag) == slot {
			return string(tag)
		}
	}
}

// begin starts a transaction, whose first reply tells whether the key is still there.
func (k *temporaryKey) begin(c *commands) {
	c.reset()
	c.add("MULTI")
	k.addRenewal(c)
}

func (k *temporaryKey) addRenewal(c *commands) {
	c.add("PEXPIRE", k.name, strconv.FormatInt(temporaryLife.Milliseconds(), 10))
}

func (k *temporaryKey) call(ctx context.Context, name string, c *commands, r *retries) (*node, []string, error) {
	return k.target.call(ctx, slotCall{name: name, db: k.db, key: k.final, commands: c, retries: r})
}

// finalExists reports whether the final key exists. It waits while the slot migrates, because a
// cluster then refuses commands for two keys, such as RENAME.
func (k *temporaryKey) finalExists(ctx context.Context, r *retries) (bool, error) {
	var c commands
	c.add("EXISTS", string(k.final), k.name)
	_, reply, err := k.call(ctx, "EXISTS", &c, r)
	return err == nil && reply[0] != ":0", err
}

// sendPiece sends the piece once the node has room for its cost, and begins the next piece.
func (k *temporaryKey) sendPiece(ctx context.Context, need cost) error {
	n := k.node
	if n == nil {
		n = k.target.owner(k.final)
	}
	if !n.credit.covers(need) {
		keepAlive := func() error { return k.renew(ctx) }
		if err := k.target.renewCredit(ctx, n, k.db, need, keepAlive); err != nil {
			return err
		}
	}
	n.credit.spend(need)
	err := k.send(ctx, &k.piece)
	k.begin(&k.piece)
	return err
}

func (k *temporaryKey) renew(ctx context.Context) error {
	if k.node == nil || time.Since(k.sentAt) < renewEvery {
		return nil
	}
	var empty commands
	k.begin(&empty)
	return k.send(ctx, &empty)
}

// send completes and runs a transaction that begin has started.
func (k *temporaryKey) send(ctx context.Context, c *commands) error {
	k.addRenewal(c)
	c.add("EXEC")
	k.written = true
	n, reply, err := k.call(ctx, "EXEC", c, &retries{})
	if err != nil {
		return err
	}
	n.link.wrote = true
	k.node = n
	k.sentAt = time.Now()
	if i := slices.IndexFunc(reply, isErrorLine); i >= 0 {
		return keyError(reply[i][1:])
	}
	wasThere := len(reply) > 1 && reply[1] == ":1"
	if !wasThere && !n.hasReached(k.lastsUntilMS) {
		return errDisappeared
	}
	return nil
}

func isErrorLine(line string) bool { return strings.HasPrefix(line, "-") }

// An outcome is what became of a key.
type outcome int

const (
	keyRestored outcome = iota
	keyKept
	keyExpired
)

// rename gives the value its final name and its expiry, which is 0 for none. Clients see no step of this.
func (k *temporaryKey) rename(ctx context.Context, expiryMS int64, replace bool) (outcome, error) {
	final := string(k.final)
	// RENAME would free the live value at once. So that value steps aside, and UNLINK frees it in the background.
	aside := k.name + ":old"
	var c commands
	c.add("MULTI")
	if expiryMS > 0 {
		c.add("PEXPIREAT", k.name, strconv.FormatInt(expiryMS, 10))
	} else {
		c.add("PERSIST", k.name)
	}
	if replace {
		c.add("RENAME", final, aside)
	}
	// A transaction's reply has a line for its length, and the list of commands has one for MULTI.
	renameAt := c.count
	c.add("RENAMENX", k.name, final)
	if replace {
		// This puts the live value back if the temporary key has gone.
		c.add("RENAMENX", aside, final)
	}
	c.add("UNLINK", k.name, aside)
	c.add("EXEC")

	n, reply, err := k.call(ctx, "RENAME", &c, &retries{})
	if err != nil {
		return 0, err
	}
	n.link.wrote = true
	lapsed := n.hasReached(k.lastsUntilMS) || expiryMS > 0 && n.hasReached(expiryMS)
	switch {
	case len(reply) <= renameAt:
		return 0, keyError("the server did not run the transaction that renames it")
	case reply[renameAt] == ":1":
		return keyRestored, nil
	case reply[renameAt] == ":0":
		return keyKept, nil
	case lapsed:
		return keyExpired, nil
	}
	return 0, errDisappeared
}

// discard removes the key, even after the end of ctx. If that fails, the key expires.
func (k *temporaryKey) discard(ctx context.Context) {
	if !k.written {
		return
	}
	// A link ends with the context that made it, so this command needs a link of its own.
	k.target.disconnect()
	defer k.target.disconnect()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), discardTimeout)
	defer cancel()
	var c commands
	c.add("UNLINK", k.name)
	_, _, _ = k.call(ctx, "UNLINK", &c, &retries{})
}
