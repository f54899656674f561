package cluster

import (
	"context"

	"redoubt/internal/redis/conn"
)

// ReadAt asks the node at an address for the layout.
func ReadAt(ctx context.Context, address conn.Address) (*Map, error) {
	node := conn.Connect(address)
	defer node.Close()
	return Read(ctx, node)
}

// AskOwnSlots asks the node at an address for the slots of its shard.
func AskOwnSlots(ctx context.Context, address conn.Address) (Slots, error) {
	view, err := readViewAt(ctx, address)
	if err != nil {
		return nil, err
	}
	return view.Own(), nil
}

func readViewAt(ctx context.Context, address conn.Address) (*Map, error) {
	node := conn.Connect(address)
	defer node.Close()
	return readView(ctx, node)
}

// readFromAny returns the layout as the first node to answer gives it, so that a node that hangs delays nothing.
func readFromAny(ctx context.Context, addresses []conn.Address) (*Map, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type answer struct {
		layout *Map
		err    error
	}
	answers := make(chan answer, len(addresses))
	for _, address := range addresses {
		go func() {
			layout, err := ReadAt(ctx, address)
			answers <- answer{layout, err}
		}()
	}
	var last answer
	for range addresses {
		last = <-answers
		if last.err == nil {
			break
		}
	}
	return last.layout, last.err
}
