package schedule

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// SavePoint asks for a backup once this much time has passed and this many changes
// have been made since the last backup.
type SavePoint struct {
	After   time.Duration
	Changes int64
}

// ParseSavePoints reads pairs of seconds and changes, as redis.conf has them.
func ParseSavePoints(text string) ([]SavePoint, error) {
	var points []SavePoint
	for pair := range slices.Chunk(strings.Fields(text), 2) {
		point, ok := parseSavePoint(pair)
		if !ok {
			return nil, fmt.Errorf(`%.80q is not valid; give seconds and changes, both above zero, such as "60 1000"`, text)
		}
		points = append(points, point)
	}
	return points, nil
}

func parseSavePoint(pair []string) (point SavePoint, ok bool) {
	if len(pair) != 2 {
		return SavePoint{}, false
	}
	seconds, err := strconv.ParseUint(pair[0], 10, 31)
	if err != nil || seconds == 0 {
		return SavePoint{}, false
	}
	changes, err := strconv.ParseUint(pair[1], 10, 63)
	if err != nil || changes == 0 {
		return SavePoint{}, false
	}
	return SavePoint{After: time.Duration(seconds) * time.Second, Changes: int64(changes)}, true
}
