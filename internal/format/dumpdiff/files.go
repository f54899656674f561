package dumpdiff

import (
	"context"
	"errors"
	"fmt"
	"os"

	"redoubt/internal/ctxio"
	"redoubt/internal/format/rdb"
)

var errDuplicate = errors.New("the dump holds a key or a function library twice, so no server loads it")

// checkFile fails unless the dump is valid. This quick walk holds nothing in memory, so a
// damaged length is found before the decoder can believe it.
func checkFile(ctx context.Context, path string) (rdb.Summary, error) {
	file, err := os.Open(path)
	if err != nil {
		return rdb.Summary{}, err
	}
	defer file.Close()
	summary, err := rdb.Walk(ctxio.Reader(ctx, file), rdb.Options{})
	if err != nil {
		return rdb.Summary{}, fmt.Errorf("read %s: %w", path, err)
	}
	if summary.Verdict != rdb.Valid {
		return rdb.Summary{}, fmt.Errorf("read %s: %s", path, summary.Problem)
	}
	return summary, nil
}

func decodeFile(ctx context.Context, path string, v rdb.Visitor) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := rdb.Decode(ctxio.Reader(ctx, file), v); err != nil {
		return fmt.Errorf("read %s: %w", path, err)
	}
	return nil
}
