package cluster

import (
	"context"
	"fmt"

	"redoubt/internal/redis/conn"
)

// ReadAt asks the node at an address for the layout.
func ReadAt(ctx context.Context, address conn.Address) (*Map, error) {
	node := conn.Connect(address)
	defer node.Close()
	return Read(ctx, node)
}

// ReadSettled is ReadAt, but fails while a slot moves or has no owner. With such an
// error it still gives the layout. The epochs are those of Map.Settled.
func ReadSettled(ctx context.Context, address conn.Address) (layout *Map, epochs string, err error) {
	layout, err = ReadAt(ctx, address)
	if err != nil {
		return nil, "", err
	}
	epochs, err = layout.Settled(ctx)
	if err != nil {
		return layout, "", err
	}
	if err := layout.Complete(); err != nil {
		return layout, "", fmt.Errorf("the cluster does not cover all slots, so no set can: %w", err)
	}
	return layout, epochs, nil
}
