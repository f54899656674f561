package load

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/cluster"
)

// A sender passes the selected keys of one dump to a pipeline, and builds the large values beside it.
type sender struct {
	*job
	dump     int
	pipeline *pipeline
	ahead    *lookahead
	// expired counts the keys that were left out because they had expired.
	expired int64

	// These describe the current key. builder is set while its value goes in pieces, and settled is
	// set once the key has its outcome. obstacle says why its value goes whole against the plan.
	builder  *builder
	settled  bool
	obstacle string
}

// streamKeys passes the selected keys of all dumps through p. It leaves out the keys that
// have expired, and counts them.
func (j *job) streamKeys(ctx context.Context, p *pipeline, progress io.Writer) (expired int64, err error) {
	for dump := range j.dumps {
		s := &sender{job: j, dump: dump, pipeline: p}
		err = s.run(ctx, progress)
		expired += s.expired
		if err != nil {
			break
		}
	}
	// The replies to what has been sent are read even after a failure.
	drainErr := p.drain(ctx)
	return expired, cmp.Or(err, drainErr)
}

func (s *sender) run(ctx context.Context, progress io.Writer) error {
	x := rdb.Export{Measure: true, Want: s.want}
	x.Key = func(e *rdb.Entry) error { return s.sendKey(ctx, e) }
	if s.pipeline.mode.writes() {
		x.Measure = false
		x.Reserve = s.survey.dumps[s.dump].largestPayload
		x.Divide = func(e *rdb.Entry) (func(*rdb.Element) error, error) { return s.divide(ctx, e) }
		s.ahead = s.newLookahead(ctx, s.dump)
		defer s.ahead.stop()
		defer s.abandon(ctx)
	}
	return s.export(ctx, s.dump, x, progress)
}

func (s *sender) want(e *rdb.Entry) bool {
	s.settled = false
	s.obstacle = ""
	if !s.selects(s.dump, e) {
		return false
	}
	plan := s.planOf(s.dump, e)
	if s.hasExpired(e) || plan == leaveOutExpired {
		s.expired++
		return false
	}
	return plan != leaveOutFailed
}

// sendKey takes a key whose value has been read.
func (s *sender) sendKey(ctx context.Context, e *rdb.Entry) error {
	key := s.finalName(e)
	switch {
	case s.settled:
		return nil
	case s.builder != nil:
		return s.settle(ctx, e, s.putInPlace(ctx, e))
	case s.hasEmptied(e):
		s.expired++
		return nil
	case s.whyUnsendable(e) != "":
		return nil // The survey has counted this key as failed.
	case s.obstacle != "":
		if accepted := s.acceptWhole(key, e, s.obstacle); !accepted {
			return nil
		}
	case s.pipeline.mode.writes() && s.replacesLargeValue(e.DB, key):
		return s.settle(ctx, e, s.replaceLargeValue(ctx, e))
	}
	return s.sendWhole(ctx, key, e)
}

func costOfPayload(key []byte, e *rdb.Entry) cost {
	whole := costOf(int64(len(key))+e.Size, int64(len(key))+e.Unpacked, e.Parts)
	// From this size on, the server turns the connection's buffer into the argument, without a copy.
	const bigArgument = 32 << 10
	if e.Size >= bigArgument {
		whole.memory -= e.Size
	}
	return whole
}

func (s *sender) sendWhole(ctx context.Context, key []byte, e *rdb.Entry) error {
	db := s.destination(e.DB)
	if s.pipeline.mode.writes() {
		if err := s.pipeline.admit(ctx, key, db, costOfPayload(key, e)); err != nil {
			return err
		}
	}
	memory := s.survey.dumps[s.dump].estimateMemory(leastMemory(e))
	q := request{key: key, payload: e.Payload, expiryMS: e.ExpiryMS, memory: memory}
	return s.pipeline.send(ctx, e.DB, db, q)
}

// divide returns the function that takes the elements of a value, or nil if the value goes whole.
func (s *sender) divide(ctx context.Context, e *rdb.Entry) (func(*rdb.Element) error, error) {
	if s.planOf(s.dump, e) != sendInPieces {
		return nil, nil
	}
	err := s.startBuilder(ctx, e)
	if errors.Is(err, errSlotMoving) {
		s.obstacle = err.Error()
		return nil, nil
	}
	if s.builder != nil && e.Type == rdb.Stream {
		err = s.addGroups(ctx, e)
	}
	take := func(element *rdb.Element) error {
		if s.settled {
			return nil
		}
		return s.settle(ctx, e, s.builder.add(ctx, element))
	}
	return take, s.settle(ctx, e, err)
}

// startBuilder sets s.builder, unless the key exists and is kept.
func (s *sender) startBuilder(ctx context.Context, e *rdb.Entry) error {
	// A temporary key uses the links while no batch is in flight.
	if err := s.pipeline.drain(ctx); err != nil {
		return err
	}
	key := s.target.newTemporaryKey(s.destination(e.DB), s.finalName(e))
	// A slot that was left migrating is waited for only once.
	slot := cluster.Slot(key.final)
	waited := s.stuckSlots[slot]
	exists, err := key.finalExists(ctx, &waited)
	if errors.Is(err, errSlotMoving) {
		s.stuckSlots[slot] = retries{movingSince: waited.movingSince}
	}
	if err != nil {
		return err
	}
	if exists && !s.Replace {
		s.result.Existing++
		s.settled = true
		// An earlier run may have written the key and not saved it.
		s.wrote = true
		return nil
	}
	s.builder = &builder{temporaryKey: key, typ: e.Type, nowMS: s.Now().UnixMilli()}
	s.builder.stream = streamBuilder{key: key, deliveries: deliveries{dir: s.dumps[s.dump].Scratch}}
	return nil
}

// addGroups sends the first round of a stream.
func (s *sender) addGroups(ctx context.Context, e *rdb.Entry) error {
	b := s.builder
	defer b.stream.deliveries.close()
	b.stream.create()
	err := s.ahead.visit(e.Offset, func(element *rdb.Element) error {
		if err := b.makeRoom(ctx, element); err != nil {
			return err
		}
		return b.stream.addAhead(element)
	})
	b.stream.removePlaceholder()
	return err
}

// replaceLargeValue sends a whole value by way of a temporary key, so that the live value is freed in the background.
func (s *sender) replaceLargeValue(ctx context.Context, e *rdb.Entry) error {
	if err := s.pipeline.drain(ctx); err != nil {
		return err
	}
	obstacle, err := s.missingCommand(ctx, anyType)
	if err == nil && obstacle == "" {
		err = s.startBuilder(ctx, e)
	}
	if errors.Is(err, errSlotMoving) {
		obstacle = err.Error()
	}
	if obstacle != "" {
		s.result.warn("a large live value is freed at once, which may block the server, because %s", obstacle)
		return s.sendWhole(ctx, s.finalName(e), e)
	}
	if err != nil {
		return err
	}
	key := s.builder.temporaryKey
	key.piece.add("RESTORE", key.name, "0", string(e.Payload))
	if err := key.sendPiece(ctx, costOfPayload(key.final, e)); err != nil {
		return err
	}
	key.lastsUntilMS = cmp.Or(e.EmptyAtMS, math.MaxInt64)
	return s.putInPlace(ctx, e)
}

// putInPlace completes the builder's value, renames it and counts the outcome.
func (s *sender) putInPlace(ctx context.Context, e *rdb.Entry) error {
	if err := s.builder.finish(ctx); err != nil {
		return err
	}
	if s.hasExpired(e) || !s.builder.written {
		s.expired++
		s.abandon(ctx)
		return nil
	}
	outcome, err := s.builder.rename(ctx, e.ExpiryMS, s.Replace)
	if err != nil {
		return err
	}
	s.wrote = true
	s.builder = nil
	switch outcome {
	case keyRestored:
		s.result.Restored++
	case keyKept:
		s.result.Existing++
	case keyExpired:
		s.expired++
	}
	return nil
}

// settle counts an error that concerns only the current key, so that the restore goes on. It returns any other error.
func (s *sender) settle(ctx context.Context, e *rdb.Entry, err error) error {
	if err == nil {
		return nil
	}
	_, concernsKey := errors.AsType[keyError](err)
	if !concernsKey && !errors.Is(err, errSlotMoving) {
		return err
	}
	s.result.fail(e.DB, e.Key, err.Error())
	s.settled = true
	s.abandon(ctx)
	return nil
}

// abandon removes the value that is being built, if there is one.
func (s *sender) abandon(ctx context.Context) {
	if s.builder == nil {
		return
	}
	s.wrote = s.wrote || s.builder.written
	s.builder.discard(ctx)
	s.builder = nil
}
