# Restores about a million mixed keys into a running server. Source it after lib.sh.
# BENCH_INTO_BYTES sets the dump's size.
go build -C "$bench" -o "$work/restores" ./restores
make_dump million "${BENCH_INTO_BYTES:-280000000}"
restores <million/dump.rdb >million/commands
restores -replace <million/dump.rdb >million/replacing
start_redis live

# The two take turns, so that other work on the machine slows both alike.
for _ in $(seq "$runs"); do
	measure pipe "cli live flushall >/dev/null" "redis-cli -s $work/live.sock --pipe <million/commands"
	piped=$(cli live dbsize)
	measure into "cli live flushall >/dev/null" "redoubt restore --from million/dump.rdb --into unix://$work/live.sock --json >>into.json"
	[ "$(cli live dbsize)" = "$piped" ] || { echo "redoubt and redis-cli restored different numbers of keys" && exit 1; }
	measure pipe_replace true "redis-cli -s $work/live.sock --pipe <million/replacing"
	measure replace true "redoubt restore --from million/dump.rdb --into unix://$work/live.sock --replace --json >>replace.json"
done
# Only the time after the backup is authenticated counts, which redoubt reports itself.
best_send() { grep -o '"send_seconds": *[0-9.]*' "$1" | cut -d: -f2 | sort -n | awk 'NR == 1 { print $1 }'; }
seconds[send]=$(best_send into.json)
seconds[send_replace]=$(best_send replace.json)
compare "restore --into, sending $piped keys, against prepared commands through redis-cli --pipe" send pipe
compare "the same with --replace, over those keys" send_replace pipe_replace
echo "restore --into, with its verification of the dump: ${seconds[into]} s; peak memory: ${mib[into]} MiB"

stop live
rm -rf million
