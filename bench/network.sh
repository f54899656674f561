# Uploads, memory with targets, and long histories, against the test rig's servers.
[ -e big/dump.rdb ] || make_dump big "$bytes"
make_dump small $((bytes / 10))
(cd "$bench/network" && BENCH_DUMP=$work/big/dump.rdb BENCH_SMALL_DUMP=$work/small/dump.rdb go test -bench . -benchtime 1x -timeout 1h) >network.out || { cat network.out && exit 1; }
sed -n 's/.*result: //p' network.out
