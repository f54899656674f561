package load

import (
	"bytes"
	"context"
	"math"

	"redoubt/internal/format/rdb"
)

// A survey is what one reading of the dumps tells before anything is written.
type survey struct {
	// keyCounts counts the keys to send.
	keyCounts map[keyspace]int64
	// moduleProblems says why each module type cannot be restored. The text is empty if the type can.
	moduleProblems map[string]string
	// missingCommands says why each type cannot be built under a temporary name. The text is empty if it can.
	missingCommands map[rdb.Type]string
	// largeLiveKeys has the keys whose large values will be replaced.
	largeLiveKeys map[liveKey]bool
	// maxBulk and maxString are the lowest of the nodes' limits.
	maxBulk, maxString int64
	libraries          []library
	// dumps has an entry for each of the job's dumps.
	dumps []dumpSurvey
}

type dumpSurvey struct {
	// plans has the plan for each large value, by its key's offset.
	plans map[int64]plan
	// largestPayload is of the values that go whole.
	largestPayload int64
	// overhead is how many times their leastMemory the keys took on the server that saved them.
	overhead float64
}

func (j *job) planOf(dump int, e *rdb.Entry) plan { return j.survey.dumps[dump].plans[e.Offset] }

// estimateMemory turns the leastMemory of keys into the memory that they are likely to take.
func (d dumpSurvey) estimateMemory(least int64) int64 { return int64(float64(least) * d.overhead) }

// surveyDumps fills j.survey and each node's share, and counts the keys that cannot be sent.
func (j *job) surveyDumps(ctx context.Context) error {
	j.survey = survey{
		keyCounts:       map[keyspace]int64{},
		moduleProblems:  map[string]string{},
		missingCommands: map[rdb.Type]string{},
		largeLiveKeys:   map[liveKey]bool{},
		maxBulk:         math.MaxInt64,
		maxString:       math.MaxInt64,
	}
	for _, n := range j.target.nodes {
		j.survey.maxBulk = min(j.survey.maxBulk, n.maxBulk)
		j.survey.maxString = min(j.survey.maxString, n.maxString)
	}
	for dump := range j.dumps {
		found, err := j.surveyDump(ctx, dump)
		if err != nil {
			return err
		}
		j.survey.dumps = append(j.survey.dumps, found)
	}
	return nil
}

func (j *job) surveyDump(ctx context.Context, dump int) (found dumpSurvey, err error) {
	found.plans = map[int64]plan{}
	var leastOfAllKeys int64
	leastByNode := map[*node]int64{}
	x := rdb.Export{Measure: true}
	x.Key = func(e *rdb.Entry) error {
		leastOfAllKeys += leastMemory(e)
		if !j.wants(dump, e) {
			return nil
		}
		key := j.finalName(e)
		plan, err := j.planKey(ctx, key, e)
		if err != nil {
			return err
		}
		if j.isLarge(key, e) {
			found.plans[e.Offset] = plan
		}
		switch plan {
		case leaveOutFailed, leaveOutExpired:
			return nil
		case sendWhole:
			found.largestPayload = max(found.largestPayload, e.Size)
		case sendInPieces:
			// The value is never held in memory.
		}
		n := j.target.owner(key)
		n.share.add(key, e.Size)
		if plan == sendWhole && j.isLarge(key, e) {
			n.share.largestWholeCost = max(n.share.largestWholeCost, costOfPayload(key, e).memory)
		}
		leastByNode[n] += leastMemory(e)
		j.survey.keyCounts[j.keyspaceOf(dump, e.DB)]++
		return nil
	}
	x.ModuleData = func(name string) {
		j.result.warn("the module data %s belongs to no key and is not restored; "+
			"if it defines search indexes, create them again", name)
	}
	if j.wantsLibraries() {
		x.Library = j.addLibrary
	}
	if err := j.export(ctx, dump, x, nil); err != nil {
		return dumpSurvey{}, err
	}
	found.overhead = overheadOf(j.dumps[dump].Summary, leastOfAllKeys)
	for n, least := range leastByNode {
		n.share.memory += found.estimateMemory(least)
	}
	return found, nil
}

// planKey decides how a key is sent. It counts the key as failed if there is no way.
func (j *job) planKey(ctx context.Context, key []byte, e *rdb.Entry) (plan, error) {
	if j.hasEmptied(e) {
		return leaveOutExpired, nil
	}
	if reason := j.whyUnsendable(e); reason != "" {
		j.result.fail(e.DB, e.Key, reason)
		return leaveOutFailed, nil
	}
	if j.isLarge(key, e) {
		return j.planLarge(ctx, key, e)
	}
	return sendWhole, nil
}

func (s *share) add(key []byte, payloadBytes int64) {
	if s.keys == 0 {
		s.firstKey = bytes.Clone(key)
	}
	s.keys++
	s.bytes += int64(len(key)) + payloadBytes
}

// whyUnsendable says why the server cannot hold a key's value. It is empty if the server can.
func (j *job) whyUnsendable(e *rdb.Entry) string {
	if e.Problem == "" && e.Module != "" {
		return j.moduleProblem(e.Module)
	}
	return e.Problem
}

// moduleProblem calls missingModule once for each data type, and remembers the answer.
func (j *job) moduleProblem(dataType string) string {
	problem, known := j.survey.moduleProblems[dataType]
	if !known {
		problem = j.missingModule(dataType)
		j.survey.moduleProblems[dataType] = problem
	}
	return problem
}
