# Backing up, restoring and checking one large dump.
make_dump big "${BENCH_BYTES:-1000000000}"
dump=$work/big/dump.rdb
echo "a dump of $(stat -c %s "$dump") bytes; best times, highest memory"

measure script "rm -f copy.rdb*" "cp $dump copy.rdb && $gpg -c copy.rdb && sha1sum copy.rdb.gpg"
measure backup "rm -rf store" "redoubt backup --rdb $dump"
compare "backup, against cp + gpg -c + sha1sum" backup script
echo "peak memory of a backup: ${mib[backup]} MiB"
