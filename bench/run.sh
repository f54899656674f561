#!/usr/bin/env bash
# Measures Redoubt beside its peers, on data that a real server writes. Arguments
# name the parts to run. BENCH_BYTES sets the dump's size, and BENCH_RUNS how
# often each measurement is repeated.
set -euo pipefail
cd "$(dirname "$0")/.."
source bench/lib.sh

echo "$(nproc) cores, $(sed -n 's/^model name.*: //p' /proc/cpuinfo | head -1); $runs runs each"
[ $# -gt 0 ] || set -- files network latency journal into large
for part in "$@"; do
	source "$bench/$part.sh"
done
