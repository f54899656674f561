# Restores one large value of each type into a running server, and then over itself. Source it after lib.sh.
# BENCH_LARGE_ELEMENTS sets the size of each value.
elements=${BENCH_LARGE_ELEMENTS:-2000000}
declare -A add=(
	[string]="redis.call('APPEND', 'string', redis.sha1hex(i))"
	[list]="redis.call('RPUSH', 'list', 'member:' .. i)"
	[set]="redis.call('SADD', 'set', 'member:' .. i)"
	[hash]="redis.call('HSET', 'hash', 'member:' .. i, i)"
	[zset]="redis.call('ZADD', 'zset', i / 7, 'member:' .. i)"
	[stream]="redis.call('XADD', 'stream', i, 'n', i)"
)
start_redis large
start_redis live --latency-monitor-threshold 1

for type in string list set hash zset stream; do
	cli large flushall >/dev/null
	cli large eval "for i = 1, $elements do ${add[$type]} end" 0 >/dev/null
	if [ "$type" = stream ]; then
		cli large xgroup create stream group 0 >/dev/null
		cli large xreadgroup group group consumer count $((elements / 4)) streams stream '>' >/dev/null
	fi
	cli large save >/dev/null
	cli live flushall >/dev/null
	cli live latency reset >/dev/null
	# The second run replaces the value of the first.
	for _ in 1 2; do
		measure "$type" true "redoubt restore --from large/dump.rdb --into unix://$work/live.sock --replace"
	done
	# LATENCY LATEST has four lines for each kind of event, and counts a transaction as one command.
	longest=$(cli live latency latest | awk 'NR % 4 == 0 && $1 > most { most = $1 } END { print most + 0 }')
	echo "restore --into, a $type of $elements elements: ${seconds[$type]} s; longest command: $longest ms; peak memory: ${mib[$type]} MiB"
done

stop large
stop live
rm -rf large
