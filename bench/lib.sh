# What the benchmarks share. Source it from the top of the checkout.
unset "${!REDOUBT_@}"
work=$(mktemp -d /tmp/redoubt-bench.XXXXXX)
runs=${BENCH_RUNS:-3}
bytes=${BENCH_BYTES:-1000000000}
PATH=$PWD/bin:$work:$PATH
bench=$PWD/bench
go build -o "$work" ./bench/...
cd "$work"

declare -A servers seconds mib
cleanup() {
	for pid in "${servers[@]}"; do kill "$pid" 2>/dev/null || true; done
	wait
	gpgconf --kill gpg-agent
	rm -rf "$work"
}
trap cleanup EXIT

echo "a passphrase for benchmarks" >passphrase
: >redoubt.yaml
mkdir -m 700 gnupg
export GNUPGHOME=$work/gnupg REDOUBT_CONFIG=$work/redoubt.yaml REDOUBT_STORE=$work/store REDOUBT_PASSPHRASE_FILE=$work/passphrase
gpg="gpg --batch --quiet --pinentry-mode loopback --passphrase-file passphrase"

# cli NAME COMMAND...
cli() { redis-cli -s "$work/$1.sock" "${@:2}"; }

# start_redis NAME [SETTING...]
start_redis() {
	mkdir -p "$1"
	redis-server --port 0 --unixsocket "$work/$1.sock" --dir "$work/$1" --save '' "${@:2}" >"$1.log" &
	servers[$1]=$!
	until [ "$(cli "$1" ping 2>/dev/null)" = PONG ]; do kill -0 "${servers[$1]}" && sleep 0.05; done
}

stop() {
	kill "${servers[$1]}" && wait "${servers[$1]}"
	unset "servers[$1]"
}

# make_dump NAME BYTES leaves NAME/dump.rdb.
make_dump() {
	start_redis "$1"
	gendump -bytes "$2" | cli "$1" --pipe >/dev/null
	cli "$1" save >/dev/null
	stop "$1"
}

# measure NAME PREPARE COMMAND runs it once, and notes NAME's best time and highest
# peak of memory so far.
measure() {
	eval "$2"
	sync
	/usr/bin/time -f '%e %M' -a -o "$1.times" bash -c "$3" >"$1.out" 2>&1 || { cat "$1.out" && exit 1; }
	seconds[$1]=$(sort -n "$1.times" | awk 'NR == 1 { print $1 }')
	mib[$1]=$(sort -nk2 "$1.times" | awk 'END { printf "%.0f", $2 / 1024 }')
}

# compare LABEL OURS THEIRS
compare() {
	awk -v label="$1" -v a="${seconds[$2]}" -v b="${seconds[$3]}" \
		'BEGIN { printf "%s: %.2f s against %.2f s, %.2f times as fast\n", label, a, b, b / a }'
}
