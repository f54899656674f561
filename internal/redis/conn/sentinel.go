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

// Sentinel is a group of servers, known by its Sentinels and its name.
type Sentinel struct {
	Addrs []string
	Name  string
	// Password is the Sentinels' own. Without it, the servers' is tried if they want one.
	Password string
}

// view is what one Sentinel says of the group.
type view struct {
	primary  string
	epoch    int64
	replicas []string
	// leaving says that a failover away from this primary has begun.
	leaving bool
}

func (a Address) askSentinel(ctx context.Context, addr string) (v view, err error) {
	login := a.At(addr)
	login.User, login.Password = "", a.Sentinel.Password
	var current []string
	ask := func() (primary map[string]string, replicas []map[string]string, err error) {
		client := redis.NewSentinelClient(login.options())
		defer client.Close()
		if primary, err = client.Master(ctx, a.Sentinel.Name).Result(); err == nil {
			replicas, err = client.Replicas(ctx, a.Sentinel.Name).Result()
		}
		// The Sentinel that leads a failover lists the old primary until it ends.
		if err == nil {
			current, err = client.GetMasterAddrByName(ctx, a.Sentinel.Name).Result()
		}
		return primary, replicas, err
	}
	primary, replicas, err := ask()
	if redis.HasErrorPrefix(err, "NOAUTH") && a.Password != "" {
		login.User, login.Password = a.User, a.Password
		primary, replicas, err = ask()
	}
	if redis.HasErrorPrefix(err, "NOAUTH") || redis.HasErrorPrefix(err, "WRONGPASS") {
		return v, fmt.Errorf("the Sentinel at %s wants its password; give --sentinel-password-file", addr)
	} else if err != nil {
		return v, (&Server{Address: login}).Explain("SENTINEL", err)
	}
	listed := net.JoinHostPort(primary["ip"], primary["port"])
	if v.primary = listed; len(current) == 2 {
		v.primary = net.JoinHostPort(current[0], current[1])
	}
	v.leaving = v.primary == listed && strings.Contains(primary["flags"], "failover_in_progress")
	v.epoch, _ = strconv.ParseInt(primary["config-epoch"], 10, 64)
	for _, r := range replicas {
		if r["flags"] == "slave" && r["port"] != "0" {
			v.replicas = append(v.replicas, net.JoinHostPort(r["ip"], r["port"]))
		}
	}
	slices.Sort(v.replicas)
	return v, nil
}

// group asks all Sentinels, since one may have missed a failover.
func (a Address) group(ctx context.Context) (view, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	views, errs := make([]view, len(a.Sentinel.Addrs)), make([]error, len(a.Sentinel.Addrs))
	var asking sync.WaitGroup
	for i, addr := range a.Sentinel.Addrs {
		asking.Go(func() { views[i], errs[i] = a.askSentinel(ctx, addr) })
	}
	asking.Wait()
	if views = slices.DeleteFunc(views, func(v view) bool { return v.primary == "" }); len(views) == 0 {
		return view{}, fmt.Errorf("no Sentinel names the primary of %q: %w", a.Sentinel.Name, errors.Join(errs...))
	}
	latest := slices.MaxFunc(views, func(a, b view) int { return cmp.Compare(a.epoch, b.epoch) })
	latest.leaving = slices.ContainsFunc(views, func(v view) bool { return v.leaving && v.primary == latest.primary })
	return latest, nil
}

// SentinelsAnswer reports whether any Sentinel names the group's primary.
func (a Address) SentinelsAnswer(ctx context.Context) bool {
	_, err := a.group(ctx)
	return err == nil
}

// FailoverTime is twice Sentinel's default for noticing a loss.
const FailoverTime = time.Minute

// errFailingOver means that Sentinel's primary is not one just now.
var errFailingOver = fmt.Errorf("%w: a failover is under way", ErrUnreachable)

// primary connects to the group's primary, and confirms that it is one.
func (a Address) primary(ctx context.Context) (*Server, view, Info, error) {
	v, err := a.group(ctx)
	if err != nil {
		return nil, v, nil, err
	}
	s := Connect(a.At(v.primary))
	info, err := s.ReadInfo(ctx)
	if err == nil && (info.IsReplica() || v.leaving) {
		err = errFailingOver
	}
	if err != nil {
		return nil, v, nil, errors.Join(err, s.Close())
	}
	return s, v, info, nil
}

// Dial connects to the server at a, or to its Sentinels' primary.
func Dial(ctx context.Context, a Address) (*Server, error) {
	if a.Sentinel == nil {
		return Connect(a), nil
	}
	s, _, _, err := a.primary(ctx)
	return s, err
}

// DialSettled is Dial, but waits for a failover to end.
func DialSettled(ctx context.Context, a Address) (*Server, error) {
	for deadline := time.Now().Add(FailoverTime); ; {
		s, err := Dial(ctx, a)
		if !errors.Is(err, errFailingOver) || time.Now().After(deadline) || Pause(ctx) != nil {
			return s, err
		}
	}
}

// DialReplica is Dial, but spares a group's primary if one of its replicas has
// every write that the primary has now.
func DialReplica(ctx context.Context, a Address) (*Server, error) {
	if a.Sentinel == nil {
		return Connect(a), nil
	}
	primary, v, lead, err := a.primary(ctx)
	if err != nil {
		return nil, err
	}
	for _, addr := range v.replicas {
		replica := Connect(a.At(addr))
		sameStream := func(i Info) bool { return i.IsReplica() && !i.CutOff() && i["master_replid"] == lead["master_replid"] }
		wait, cancel := context.WithTimeout(ctx, 3*time.Second)
		info, err := replica.Await(wait, "the replica", func(i Info) bool {
			return !sameStream(i) || i.Int("master_repl_offset") >= lead.Int("master_repl_offset")
		})
		if cancel(); err == nil && sameStream(info) {
			return replica, primary.Close()
		}
		_ = replica.Close() // the next will do
	}
	return primary, nil
}

// LeftBehind reports whether a node, which gave info, is no longer part of its
// group's stream of writes. If the Sentinels cannot tell, it is not.
func (a Address) LeftBehind(ctx context.Context, info Info) bool {
	if a.Sentinel == nil {
		return false
	}
	primary, _, lead, err := a.primary(ctx)
	if err != nil {
		return false
	}
	_ = primary.Close() // it was only asked
	return info.CutOff() || info["master_replid"] != lead["master_replid"]
}

// parseSentinel reads what follows redis+sentinel://, which url.Parse refuses
// for its list of hosts.
func parseSentinel(scheme, rest string) (Address, error) {
	login := ""
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		login, rest = rest[:at+1], rest[at+1:]
	}
	hosts, name, _ := strings.Cut(rest, "/")
	if name == "" || strings.ContainsAny(name, "/?") {
		return Address{}, errors.New("name the Sentinels and the primary, as in redis+sentinel://host1,host2:26379/mymaster")
	}
	var a Address
	group := &Sentinel{Name: name}
	for host := range strings.SplitSeq(hosts, ",") {
		var err error
		if a, err = parseURL(scheme+"://"+login+host, "26379"); err != nil {
			return a, err
		}
		group.Addrs = append(group.Addrs, a.Addr)
	}
	a.Addr, a.Sentinel = hosts+"/"+name, group
	return a, nil
}
