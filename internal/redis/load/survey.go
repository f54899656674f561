package load

import (
	"bytes"
	"context"
	"fmt"
	"math"

	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
)

// A survey is what one reading of the dumps tells before anything is written.
type survey struct {
	// keyCounts counts the keys to send.
	keyCounts map[keyspace]int64
	// moduleProblems says why each module type cannot be restored. The text is empty if the type can.
	moduleProblems map[string]string
	// maxBulk is the size of the largest value that every node takes.
	maxBulk   int64
	libraries []library
	// dumps has an entry for each of the job's dumps.
	dumps []dumpSurvey
}

type dumpSurvey struct {
	largestPayload int64
	// overhead is how many times their leastMemory the keys took on the server that saved them.
	overhead float64
}

// estimateMemory turns the leastMemory of keys into the memory that they are likely to take.
func (d dumpSurvey) estimateMemory(least int64) int64 { return int64(float64(least) * d.overhead) }

// surveyDumps fills j.survey and each node's share, and counts the keys that cannot be sent.
func (j *job) surveyDumps(ctx context.Context) error {
	j.survey = survey{keyCounts: map[keyspace]int64{}, moduleProblems: map[string]string{}, maxBulk: math.MaxInt64}
	for _, n := range j.target.nodes {
		j.survey.maxBulk = min(j.survey.maxBulk, n.maxBulk)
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
	var leastOfAllKeys int64
	leastByNode := map[*node]int64{}
	x := rdb.Export{Measure: true}
	x.Key = func(e *rdb.Entry) error {
		leastOfAllKeys += leastMemory(e)
		if !j.wants(dump, e) {
			return nil
		}
		key := j.finalName(e)
		if reason := j.whyUnsendable(key, e); reason != "" {
			j.result.fail(e.DB, e.Key, reason)
			return nil
		}
		n := j.target.owner(key)
		n.share.add(key, e.Size)
		leastByNode[n] += leastMemory(e)
		found.largestPayload = max(found.largestPayload, e.Size)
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

func (s *share) add(key []byte, payloadBytes int64) {
	if s.keys == 0 {
		s.firstKey = bytes.Clone(key)
	}
	s.keys++
	s.bytes += int64(len(key)) + payloadBytes
}

// whyUnsendable says why a key cannot be sent. It returns an empty string if the key can be sent.
func (j *job) whyUnsendable(key []byte, e *rdb.Entry) string {
	if e.Problem != "" {
		return e.Problem
	}
	if e.Module != "" {
		if problem := j.moduleProblem(e.Module); problem != "" {
			return problem
		}
	}
	if size := e.Size + int64(len(key)); size > j.survey.maxBulk {
		return fmt.Sprintf("it has %s, and the server takes at most %s; raise proto-max-bulk-len and client-query-buffer-limit",
			human.Size(size), human.Size(j.survey.maxBulk))
	}
	return ""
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
