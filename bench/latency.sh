# What a client feels while a backup runs on the server's own machine.
[ -e big/dump.rdb ] || make_dump big "$bytes"
start_redis big

# during COMMAND... prints the latencies of single reads while it runs.
during() {
	pinger -socket "$work/big.sock" >latency.out &
	servers[pinger]=$!
	"$@" >/dev/null
	stop pinger
	cat latency.out
}
bgsave() {
	cli big bgsave
	while cli big info persistence | grep -q rdb_bgsave_in_progress:1; do sleep 0.1; done
}

echo "client latency during BGSAVE alone: $(during bgsave)"
echo "client latency during a backup: $(during redoubt backup --redis "unix://$work/big.sock")"
echo "client latency during a backup with --cpu-limit 1: $(during redoubt backup --redis "unix://$work/big.sock" --cpu-limit 1)"
stop big
rm -rf store
