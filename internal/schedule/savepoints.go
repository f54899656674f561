package schedule

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// SavePoint asks for a backup once both have passed since the last.
type SavePoint struct {
	After   time.Duration
	Changes int64
}

// ParseSavePoints reads pairs of seconds and changes, as redis.conf has them.
func ParseSavePoints(text string) ([]SavePoint, error) {
	var points []SavePoint
	for pair := range slices.Chunk(strings.Fields(text), 2) {
		seconds, err := strconv.ParseUint(pair[0], 10, 31)
		changes, changesErr := strconv.ParseUint(pair[len(pair)-1], 10, 63)
		if len(pair) < 2 || err != nil || changesErr != nil || seconds == 0 || changes == 0 {
			return nil, fmt.Errorf(`%.80q is not valid; give seconds and changes, both above zero, such as "60 1000"`, text)
		}
		points = append(points, SavePoint{time.Duration(seconds) * time.Second, int64(changes)})
	}
	return points, nil
}
