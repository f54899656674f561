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
	// User and Password are the Sentinels' own. Without a password, that of the servers is tried.
	User, Password string
	// Borrowed says that User and Password were given for other Sentinels. They are then sent
	// only to a Sentinel that serves nobody without a login.
	Borrowed bool
	// FlagPrefix is "into-" if these are the Sentinels of a restore's destination.
	FlagPrefix string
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
	round, cancel := context.WithTimeout(ctx, sentinelTimeout)
	defer cancel()
	answers := make([]topology, len(a.Sentinel.Addrs))
	errs := make([]error, len(a.Sentinel.Addrs))
	var asking sync.WaitGroup
	for i, addr := range a.Sentinel.Addrs {
		asking.Go(func() { answers[i], errs[i] = a.askSentinel(round, addr) })
	}
	asking.Wait()

	answers = slices.DeleteFunc(answers, func(t topology) bool { return t.primary == "" })
	if len(answers) == 0 {
		cause := context.Cause(ctx)
		failures := errors.Join(errs...)
		err := errors.Join(cause, failures)
		return topology{}, fmt.Errorf("no Sentinel names the primary of %q: %w", a.Sentinel.Name, err)
	}
	latest := slices.MaxFunc(answers, func(a, b topology) int { return cmp.Compare(a.epoch, b.epoch) })
	latest.failingOver = slices.ContainsFunc(answers, func(t topology) bool {
		return t.failingOver && t.primary == latest.primary
	})
	return latest, nil
}

// askSentinel asks the Sentinel at addr. It goes on to the next login only if the Sentinel demands more.
func (a Address) askSentinel(ctx context.Context, addr string) (group topology, err error) {
	sentinel := a.At(addr)
	for _, login := range a.sentinelLogins() {
		sentinel.User = login.user
		sentinel.Password = login.password
		group, err = readTopology(ctx, sentinel, a.Sentinel.Name)
		if !errors.Is(err, errLogin) && !redis.HasErrorPrefix(err, "NOPERM") {
			return group, err
		}
	}
	if errors.Is(err, errLogin) {
		return group, a.Sentinel.explainLogin(sentinel)
	}
	return group, err
}

// errLogin means that a Sentinel wants a login, or has refused one.
var errLogin = errors.New("not logged in")

// A login is empty for no login at all.
type login struct{ user, password string }

// sentinelLogins lists the logins to try, in order.
func (a Address) sentinelLogins() []login {
	s := a.Sentinel
	own := login{s.User, cmp.Or(s.Password, a.Password)}
	hasOwn := s.User != "" || s.Password != ""
	switch {
	case hasOwn && s.Borrowed:
		return []login{{}, own}
	case hasOwn:
		return []login{own}
	case a.Password != "":
		return []login{{}, {a.User, a.Password}}
	}
	return []login{{}}
}

// explainLogin says why the last login that was tried at a Sentinel did not do.
func (s *Sentinel) explainLogin(tried Address) error {
	userFlag := "--" + s.FlagPrefix + "sentinel-user"
	passwordFlag := "--" + s.FlagPrefix + "sentinel-password-file"
	if s.Password == "" {
		return fmt.Errorf("the Sentinel at %s wants its password; give %s, and %s if it has a named user", tried, passwordFlag, userFlag)
	}
	return fmt.Errorf("the Sentinel at %s refused the user %q with that password; check %s and %s",
		tried, cmp.Or(tried.User, "default"), userFlag, passwordFlag)
}

func explainSentinel(sentinel Address, subcommand string, err error) error {
	if redis.HasErrorPrefix(err, "NOAUTH") || redis.HasErrorPrefix(err, "WRONGPASS") {
		return errLogin
	}
	server := &Server{Address: sentinel}
	return server.Explain("SENTINEL "+subcommand, err)
}

// readTopology asks one Sentinel about the group of that name.
func readTopology(ctx context.Context, sentinel Address, name string) (topology, error) {
	client := redis.NewSentinelClient(sentinel.clientOptions())
	defer client.Close()
	listed, err := client.Master(ctx, name).Result()
	if err != nil {
		return topology{}, explainSentinel(sentinel, "MASTER", err)
	}
	replicas, err := client.Replicas(ctx, name).Result()
	if err != nil {
		return topology{}, explainSentinel(sentinel, "REPLICAS", err)
	}
	// The Sentinel that leads a failover lists the old primary until the failover ends, but
	// this command already names the new primary.
	current, err := client.GetMasterAddrByName(ctx, name).Result()
	if err != nil {
		return topology{}, explainSentinel(sentinel, "GET-MASTER-ADDR-BY-NAME", err)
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
