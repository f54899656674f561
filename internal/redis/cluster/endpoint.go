package cluster

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"redoubt/internal/redis/conn"
)

// This file finds the address at which a node can be reached. CLUSTER NODES always gives an IP
// address, though clients may be meant to use a host name, or the host that they already know.

// The values of cluster-preferred-endpoint-type, besides the default "ip".
const (
	preferHostname = "hostname"
	preferSameHost = "unknown-endpoint"
)

// probeTimeout limits one try at an address that may be the wrong one.
const probeTimeout = 3 * time.Second

// locate chooses the address of each primary.
func (m *Map) locate(ctx context.Context, asked *conn.Server) {
	// A server that hides the setting, or is too old for it, is taken to prefer IP addresses.
	preferred, _ := asked.Setting(ctx, "cluster-preferred-endpoint-type")
	var probing sync.WaitGroup
	for i, n := range m.nodes {
		inUse := len(n.slots) > 0 || n.primaryID == "" && !n.down
		if inUse && !n.myself {
			probing.Go(func() { m.nodes[i].address = n.choose(ctx, n.candidates(asked.Address, preferred)) })
		}
	}
	probing.Wait()
	for i, shard := range m.Shards {
		m.Shards[i].Address = m.node(shard.ID).address
	}
}

// candidates lists the addresses that a node may have, the preferred one first.
func (n nodeLine) candidates(asked conn.Address, preferred string) []conn.Address {
	_, port, hostname := n.splitEndpoint()
	all := []conn.Address{n.byIP(asked)}
	if hostname != "" {
		all = append(all, asked.At(net.JoinHostPort(hostname, port)))
	}
	if preferred == preferHostname {
		slices.Reverse(all)
	}
	askedHost, _, err := net.SplitHostPort(asked.Addr)
	if preferred == preferSameHost && err == nil {
		all = slices.Insert(all, 0, asked.At(net.JoinHostPort(askedHost, port)))
	}
	return all
}

// choose returns the first candidate at which this very node answers. An agent inside a cluster's
// network may not reach the names that are meant for clients outside it.
func (n nodeLine) choose(ctx context.Context, candidates []conn.Address) conn.Address {
	if len(candidates) == 1 {
		return candidates[0]
	}
	var silent []conn.Address
	for _, candidate := range candidates {
		id, err := probe(ctx, candidate)
		if id == n.id || conn.IsBusy(err) {
			return candidate
		}
		if errors.Is(err, conn.ErrHung) {
			silent = append(silent, candidate)
		}
	}
	// A silent node may only be forking. Failing that, errors should name the preferred address.
	return slices.Concat(silent, candidates)[0]
}

// probe returns the ID of the node at an address.
func probe(ctx context.Context, address conn.Address) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	view, err := readViewAt(ctx, address)
	if err != nil {
		return "", err
	}
	return view.myself().id, nil
}

// byIP returns the node's announced IP address, with the credentials of the node that was asked.
func (n nodeLine) byIP(asked conn.Address) conn.Address {
	// The address that reached this node is better than the address that the node announces.
	if n.myself {
		return asked
	}
	ip, port, hostname := n.splitEndpoint()
	address := asked.At(net.JoinHostPort(ip, port))
	if hostname == "" {
		return address
	}
	// If the node announces a hostname, its certificate has that name.
	return address.KnownAs(hostname)
}

func (n nodeLine) splitEndpoint() (ip, port, hostname string) {
	ipPort, rest, _ := strings.Cut(n.endpoint, "@")
	colon := strings.LastIndexByte(ipPort, ':')
	_, afterBusPort, _ := strings.Cut(rest, ",")
	hostname, _, _ = strings.Cut(afterBusPort, ",")
	return ipPort[:max(colon, 0)], ipPort[colon+1:], hostname
}
