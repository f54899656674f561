#!/usr/bin/env bash
# Backs up a throwaway Redis, destroys it, and gets the data back.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PWD/bin:$PATH
sample=$PWD/testdata/samples/redis-7.0.rdb
scripts/install.sh redis-server || true

# The user's own settings must not send the demo's data anywhere.
unset "${!REDOUBT_@}"
work=$(mktemp -d /tmp/redoubt-demo.XXXXXX)
server=
trap '[ -z "$server" ] || kill "$server"; wait; rm -rf "$work"' EXIT
cd "$work"
mkdir data
export REDOUBT_CONFIG=$work/redoubt.yaml

say() { printf '\n== %s\n' "$*"; }
run() { printf '$ %s\n' "$*" && "$@"; }
cli() { redis-cli -s redis.sock "$@"; }

if command -v redis-server >/dev/null; then
	start() {
		# Before 7.0 DEBUG needs no switch, and has none.
		debug=(--enable-debug-command local)
		redis-server --version | grep -q 'v=[1-6]\.' && debug=()
		redis-server --port 0 --unixsocket "$work/redis.sock" --dir "$work/data" --save '' "${debug[@]}" >redis.log &
		server=$!
		until [ "$(cli ping 2>/dev/null)" = PONG ]; do
			kill -0 "$server" || { cat redis.log && server= && exit 1; }
			sleep 0.05
		done
	}
	stop() { kill "$server" && wait "$server" && server=; }
	fingerprint() { echo "$(cli dbsize) keys, DEBUG DIGEST $(cli debug digest)"; }
	source=(--redis "unix://$work/redis.sock")
	say "Start a throwaway Redis, and fill it"
	start
	cli debug populate 100000 user 64 >/dev/null
else
	start() { :; }
	stop() { :; }
	fingerprint() { echo "dump with checksum $(cksum <data/dump.rdb)"; }
	source=(--rdb data/dump.rdb)
	say "redis-server could not be installed, so a sample dump stands in for it"
	cp "$sample" data/dump.rdb
fi
before=$(fingerprint)
echo "$before"

say "Set up, with two directories standing in for far-away hosts"
run redoubt init --yes --store store --target "file://$work/paris" --target "file://$work/tokyo" "${source[@]}"

say "Back up"
run redoubt backup
run redoubt list

say "Lose the server, its data, the local store and one of the targets"
stop
run rm -r data/dump.rdb store paris

say "Restore"
run redoubt restore --dir data --appendonly no
start
after=$(fingerprint)

say "Compare"
printf 'before: %s\nafter:  %s\n' "$before" "$after"
[ "$before" = "$after" ] || { echo "The data DIFFERS." && exit 1; }
echo "The data is the same."
