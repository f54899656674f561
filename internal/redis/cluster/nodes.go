package cluster

import (
	"cmp"
	"fmt"
	"regexp"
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
	// epoch rises whenever the node takes a slot or fails over.
	epoch string
	// down is set for a node that is not heard, or that has not joined yet.
	down  bool
	slots Slots
	// marks are the slots that the node is migrating or importing. A node shows only its own.
	marks []mark
	// address is the way to reach the node.
	address conn.Address
}

// A mark is a slot that is open between two nodes.
type mark struct {
	slot   int
	peerID string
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
		node.address = node.byIP(asked)
		m.nodes = append(m.nodes, node)
		if len(node.slots) > 0 {
			m.Shards = append(m.Shards, Shard{ID: node.id, Address: node.address, Slots: node.slots})
		}
	}
	for i := range m.Shards {
		m.Shards[i].Self = m.Shards[i].ID == ownShardID
	}
	slices.SortFunc(m.Shards, func(a, b Shard) int { return a.firstSlot() - b.firstSlot() })
	return m, nil
}

func (s Shard) firstSlot() int { return s.Slots[0][0] }

// markForm matches [slot->-id] on the node that migrates a slot, and [slot-<-id] on the node that imports it.
var markForm = regexp.MustCompile(`^\[(\d{1,5})-[<>]-(\w+)\]$`)

var downFlags = []string{"fail", "fail?", "handshake", "noaddr"}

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
		down:      slices.ContainsFunc(flags, func(flag string) bool { return slices.Contains(downFlags, flag) }),
	}
	for _, field := range fields[fieldsBeforeSlots:] {
		if match := markForm.FindStringSubmatch(field); match != nil {
			slot, _ := strconv.Atoi(match[1])
			node.marks = append(node.marks, mark{slot: slot, peerID: match[2]})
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
