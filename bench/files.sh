# Backing up, restoring and checking one large dump.
make_dump big "$bytes"
dump=$work/big/dump.rdb
echo "a dump of $(stat -c %s "$dump") bytes; best times, highest memory"
export RESTIC_REPOSITORY=$work/restic RESTIC_PASSWORD_FILE=$work/passphrase RESTIC_CACHE_DIR=$work/restic-cache

# The programs take turns, so that a slow minute of the machine hits them all.
for _ in $(seq "$runs"); do
	measure script "rm -f copy.rdb*" "cp $dump copy.rdb && $gpg -c copy.rdb && sha1sum copy.rdb.gpg"
	measure backup "rm -rf store" "redoubt backup --rdb $dump"
	measure restic "rm -rf restic && restic -q init" "restic -q backup $dump"
	measure restore "rm -f out.rdb" "redoubt restore --output out.rdb"
	cmp out.rdb "$dump"
	measure decrypt "rm -f out.rdb" "$gpg -o out.rdb -d copy.rdb.gpg"
	measure unrestic "rm -rf out" "restic -q restore latest --target out"
	measure check : "redoubt check $dump"
	measure judge : "redis-check-rdb $dump"
done
compare "backup, against cp + gpg -c + sha1sum" backup script
compare "backup, against restic backup" backup restic
echo "stored size: $(stat -c %s store/redis/hourly/*.gpg) bytes, against $(stat -c %s copy.rdb.gpg) by gpg -c; peak memory ${mib[backup]} MiB"
compare "restore, against gpg -d" restore decrypt
compare "restore, against restic restore" restore unrestic
compare "check, against redis-check-rdb" check judge
rm -rf copy.rdb* out out.rdb restic store
