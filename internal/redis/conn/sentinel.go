package conn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

// sentinelTimeout limits one round of questions to all Sentinels.
const sentinelTimeout = 2 * time.Second

// Sentinel is a group of servers, known by its Sentinels and its name.
type Sentinel struct {
	Addrs []string
	Name  string
	// Password is the Sentinels' own password. If it is empty and the Sentinels want a
	// password, the servers' credentials are tried.
	Password string
}

// topology is what a Sentinel says of the group.
type topology struct {
	primary  string
	epoch    int64
	replicas []string
	// failingOver says that a failover away from this primary has begun.
	failingOver bool
}

// SentinelsAnswer reports whether any Sentinel names the group's primary.
func (a Address) SentinelsAnswer(ctx context.Context) bool {
	_, err := a.askSentinels(ctx)
	return err == nil
}

// askSentinels returns the group's latest topology. It asks all Sentinels, because some
// may have missed a failover.
func (a Address) askSentinels(ctx context.Context) (topology, error) {
	ctx, cancel := context.WithTimeout(ctx, sentinelTimeout)
	defer cancel()
	answers := make([]topology, len(a.Sentinel.Addrs))
	errs := make([]error, len(a.Sentinel.Addrs))
	var asking sync.WaitGroup
	for i, addr := range a.Sentinel.Addrs {
		asking.Go(func() { answers[i], errs[i] = a.askSentinel(ctx, addr) })
	}
	asking.Wait()

	answers = slices.DeleteFunc(answers, func(t topology) bool { return t.primary == "" })
	if len(answers) == 0 {
		return topology{}, fmt.Errorf("no Sentinel names the primary of %q: %w", a.Sentinel.Name, errors.Join(errs...))
	}
	latest := slices.MaxFunc(answers, func(a, b topology) int { return cmp.Compare(a.epoch, b.epoch) })
	latest.failingOver = slices.ContainsFunc(answers, func(t topology) bool {
		return t.failingOver && t.primary == latest.primary
	})
	return latest, nil
}

// askSentinel asks the Sentinel at addr. It tries the Sentinels' own password first, and
// then the servers' credentials.
func (a Address) askSentinel(ctx context.Context, addr string) (topology, error) {
	sentinel := a.At(addr)
	sentinel.User = ""
	sentinel.Password = a.Sentinel.Password
	group, err := readTopology(ctx, sentinel, a.Sentinel.Name)
	if redis.HasErrorPrefix(err, "NOAUTH") && a.Password != "" {
		sentinel = a.At(addr)
		group, err = readTopology(ctx, sentinel, a.Sentinel.Name)
	}
	if redis.HasErrorPrefix(err, "NOAUTH") || redis.HasErrorPrefix(err, "WRONGPASS") {
		return topology{}, fmt.Errorf("the Sentinel at %s wants its password; give --sentinel-password-file", addr)
	}
	if err != nil {
		server := &Server{Address: sentinel}
		return topology{}, server.Explain("SENTINEL", err)
	}
	return group, nil
}

// readTopology asks one Sentinel about the group of that name.
func readTopology(ctx context.Context, sentinel Address, name string) (topology, error) {
	client := redis.NewSentinelClient(sentinel.clientOptions())
	defer client.Close()
	listed, err := client.Master(ctx, name).Result()
	if err != nil {
		return topology{}, err
	}
	replicas, err := client.Replicas(ctx, name).Result()
	if err != nil {
		return topology{}, err
	}
	// The Sentinel that leads a failover lists the old primary until the failover ends, but
	// this command already names the new primary.
	current, err := client.GetMasterAddrByName(ctx, name).Result()
	if err != nil {
		return topology{}, err
	}

	listedAddr := net.JoinHostPort(listed["ip"], listed["port"])
	group := topology{primary: listedAddr}
	if len(current) == 2 {
		group.primary = net.JoinHostPort(current[0], current[1])
	}
	group.failingOver = group.primary == listedAddr && strings.Contains(listed["flags"], "failover_in_progress")
	group.epoch, _ = strconv.ParseInt(listed["config-epoch"], 10, 64)
	for _, r := range replicas {
		usable := r["flags"] == "slave" && r["port"] != "0"
		if usable {
			group.replicas = append(group.replicas, net.JoinHostPort(r["ip"], r["port"]))
		}
	}
	slices.Sort(group.replicas)
	return group, nil
}
