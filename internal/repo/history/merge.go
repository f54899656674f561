package history

import "redoubt/internal/repo/catalog"

// Segments of one level are merged sixteen at a time, so each byte is sent at
// most four times, and two days at the default pace make about fifty files.
const (
	mergeCount    = 16
	mergeMaxLevel = 3
	mergeMaxBytes = 16 << 20
)

// NextMerge finds a run of the chain's segments that should become one, or nil.
func (c *Chain) NextMerge(skip map[catalog.ID]bool) []*catalog.Manifest {
	var run []*catalog.Manifest
	var bytes int64
	for _, m := range c.Segments {
		if len(run) > 0 {
			follows := mergesWith(run[len(run)-1], m)
			tooLarge := bytes+m.Stored.Size > mergeMaxBytes
			worthMerging := len(run) > 2
			if follows && tooLarge && worthMerging {
				return run
			}
			if !follows || tooLarge {
				run, bytes = nil, 0
			}
		}
		if m.Segment.Level >= mergeMaxLevel || skip[m.ID] {
			run, bytes = nil, 0
			continue
		}
		run = append(run, m)
		bytes += m.Stored.Size
		if len(run) == mergeCount {
			return run
		}
	}
	return nil
}

func mergesWith(m, next *catalog.Manifest) bool {
	return m.Segment.Level == next.Segment.Level && SpanOf(m.ID).End == SpanOf(next.ID).Start
}
