package cluster

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"redoubt/internal/redis/conn"
)

// nodeLine is one line of CLUSTER NODES.
type nodeLine struct {
	id string
	// endpoint has the form ip:port@busport,hostname.
	endpoint string
	// myself marks the node that was asked.
	myself bool
	// primaryID is empty if the node is a primary itself.
	primaryID string
	epoch     string
	slots     Slots
	// moving is set if the node is migrating or importing a slot.
	moving bool
}

// parseNodes reads the reply that the node at the address asked gave to CLUSTER NODES.
func parseNodes(text string, asked conn.Address) (*Map, error) {
	m := &Map{}
	ownShardID := ""
	for line := range strings.Lines(text) {
		node, err := parseNodeLine(line)
		if err != nil {
			return nil, err
		}
		if node.myself {
			ownShardID = cmp.Or(node.primaryID, node.id)
		}
		if node.moving {
			m.Moving = true
		}
		if len(node.slots) > 0 {
			m.Shards = append(m.Shards, Shard{ID: node.id, Address: node.address(asked), Slots: node.slots, Epoch: node.epoch})
		}
	}
	for i := range m.Shards {
		m.Shards[i].Self = m.Shards[i].ID == ownShardID
	}
	slices.SortFunc(m.Shards, func(a, b Shard) int { return a.firstSlot() - b.firstSlot() })
	return m, nil
}

func (s Shard) firstSlot() int { return s.Slots[0][0] }

// parseNodeLine reads the fields: id, endpoint, flags, primary, ping, pong, epoch, link state, and any slots.
func parseNodeLine(line string) (nodeLine, error) {
	const fieldsBeforeSlots = 8
	fields := strings.Fields(line)
	if len(fields) < fieldsBeforeSlots {
		return nodeLine{}, fmt.Errorf("CLUSTER NODES gave a line that is too short: %.100q", line)
	}
	flags := strings.Split(fields[2], ",")
	node := nodeLine{
		id:        fields[0],
		endpoint:  fields[1],
		myself:    slices.Contains(flags, "myself"),
		primaryID: strings.Trim(fields[3], "-"),
		epoch:     fields[6],
	}
	for _, field := range fields[fieldsBeforeSlots:] {
		// A slot that is moving has the form [slot->-id] or [slot-<-id].
		if strings.HasPrefix(field, "[") {
			node.moving = true
			continue
		}
		slots, err := parseRange(field)
		if err != nil {
			return nodeLine{}, err
		}
		node.slots = append(node.slots, slots)
	}
	return node, nil
}

// parseRange reads one slot, or two slots with a hyphen between them.
func parseRange(field string) (Range, error) {
	from, to, _ := strings.Cut(field, "-")
	first, firstErr := strconv.Atoi(from)
	last, lastErr := strconv.Atoi(cmp.Or(to, from))
	if firstErr != nil || lastErr != nil {
		return Range{}, fmt.Errorf("CLUSTER NODES gave %.40q for a slot", field)
	}
	return Range{first, last}, nil
}

// address returns the way to reach the node, with the credentials of the node that was asked.
func (n nodeLine) address(asked conn.Address) conn.Address {
	// The address that reached this node is better than the address that the node announces.
	if n.myself {
		return asked
	}
	ipPort, rest, _ := strings.Cut(n.endpoint, "@")
	colon := strings.LastIndexByte(ipPort, ':')
	ip := ipPort[:max(colon, 0)]
	port := ipPort[colon+1:]
	address := asked.At(net.JoinHostPort(ip, port))

	// If the node announces a hostname, its certificate has that name.
	_, afterBusPort, _ := strings.Cut(rest, ",")
	hostname, _, _ := strings.Cut(afterBusPort, ",")
	if hostname != "" && address.TLS != nil {
		address.TLS.ServerName = hostname
	}
	return address
}
