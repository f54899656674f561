#!/usr/bin/env bash
# Measures Redoubt beside its peers, on a dump that a real server writes.
# BENCH_BYTES sets the dump's size, and BENCH_RUNS how many runs the best is taken of.
set -euo pipefail
cd "$(dirname "$0")/.."
source bench/lib.sh

make_dump big "${BENCH_BYTES:-1000000000}"
dump=$work/big/dump.rdb
echo "$(nproc) cores, $(sed -n 's/^model name.*: //p' /proc/cpuinfo | head -1); a dump of $(stat -c %s "$dump") bytes; best of $runs"

measure script "rm -f copy.rdb*" "cp $dump copy.rdb && $gpg -c copy.rdb && sha1sum copy.rdb.gpg"
measure backup "rm -rf store" "redoubt backup --rdb $dump"
compare "backup, against cp + gpg -c + sha1sum" backup script
echo "peak memory of a backup: ${mib[backup]} MiB"
