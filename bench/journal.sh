# The journal beside a real replica, and the time from a write to its target.

field() { cli "$1" info | sed -n "s/^$2:\(.*\)\r/\1/p"; }

# load prints the writes a second that the server named live takes.
load() { redis-benchmark -s "$work/live.sock" -t set -P 16 -r 200000 -d 100 -n 4000000 --csv | awk -F'"' 'END { printf "%.0f\n", $4 }'; }
median() { sort -n | awk '{ all[NR] = $1 } END { print all[int((NR + 1) / 2)] }'; }

follow() {
	rm -rf store far
	redoubt run --redis "unix://$work/live.sock" --follow --target "file://$work/far" --schedule off "$@" 2>follow.log &
	servers[follow]=$!
	until grep -q "backup made" follow.log; do kill -0 "${servers[follow]}" && sleep 0.05; done
}

port=${BENCH_PORT:-16399}
start_redis live --bind 127.0.0.1 --port "$port" --repl-diskless-sync-delay 0
for _ in $(seq "$runs"); do
	load >>alone.rates

	start_redis replica --replicaof 127.0.0.1 "$port"
	until [ "$(field replica master_link_status)" = up ]; do sleep 0.05; done
	load >>replica.rates
	stop replica

	follow --redis "127.0.0.1:$port"
	syncs=$(field live sync_full)
	load >>journal.rates
	awk '/^VmHWM/ { printf "%.0f\n", $2 / 1024 }' "/proc/${servers[follow]}/status" >>journal.mib
	cli live client list type replica | sed -n 's/.* omem=\([0-9]*\).*/\1/p' >>journal.behind
	[ "$(field live sync_full)" = "$syncs" ] || echo "the journal FELL BEHIND, and needed a new full sync"
	stop follow
done
echo "redis-benchmark -P 16, writes a second (median): $(median <alone.rates) alone, $(median <replica.rates) with a replica, $(median <journal.rates) with the journal"
echo "the journal: at most $(sort -n journal.behind | tail -1) bytes behind at the end; peak memory $(sort -n journal.mib | tail -1) MiB"

cli live flushall >/dev/null
follow --ship-every 1s
echo "from a write to the target, with --ship-every 1s: $(shiplag -socket "$work/live.sock" -journal far/redis/journal)"
stop follow
stop live
