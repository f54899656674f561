package transport

// The scripts are POSIX sh. Each is a single line, because some login shells allow no
// more. Paths reach the scripts only as arguments.
const (
	// outputMarker separates our output from whatever login scripts print.
	outputMarker = "redoubt-begins"

	// scriptPrelude starts every script.
	scriptPrelude = `LC_ALL=C; export LC_ALL; umask 077; echo; echo ` + outputMarker + `; `

	// findSCPScript fails if the host has no scp.
	findSCPScript = `command -v scp >/dev/null || { echo "scp is not installed" >&2; exit 1; }`

	// describeScript sets $describe to a script that prints the size, time and name of
	// its arguments. It uses the stat of GNU and BusyBox, the stat of BSD, or no stat.
	describeScript = `if stat -L -c %s / >/dev/null 2>&1; then describe='stat -L -c "%s %Y %n" "$@"'; ` +
		`elif stat -L -f %z / >/dev/null 2>&1; then describe='stat -L -f "%z %m %N" "$@"'; ` +
		`else describe='for f; do ` +
		`t=$(date -r "$f" +%s) && n=$(wc -c <"$f") && printf "%d %s %s\n" $n "$t" "$f" || e=1; ` +
		`done; exit ${e:-0}'; fi; `

	// statScript describes the file $1.
	statScript = describeScript + `ls -dL "$1" >/dev/null && sh -c "$describe" sh "$1" || exit; `

	// readScript describes the file $1, and then sends it with scp.
	readScript = statScript + `exec scp -f "$1"`

	// resumeScript describes the file $1, and then prints it from byte $2 on. The first byte is 1.
	resumeScript = statScript + `exec tail -c "+$2" "$1"`

	// writeScript makes the directory $2, and then receives the file $1 with scp.
	writeScript = `mkdir -p "$2" && exec scp -t "$1"`

	// listScript describes the files below the directory $1. If $1 is missing, it prints
	// nothing, provided that the nearest existing ancestor is a directory that we may
	// look into. Names with a newline could pose as entries, and are skipped.
	listScript = describeScript +
		`d=$1; while [ ! -e "$d" ] && [ ! -L "$d" ]; do d=$(dirname "$d") || exit; done; ` +
		`[ -d "$d" ] || { printf "%s does not lead to a directory\n" "$d" >&2; exit 2; }; ` +
		`[ -x "$d" ] || { printf "%s: Permission denied\n" "$d" >&2; exit 2; }; ` +
		`[ "$d" = "$1" ] || exit 0; ` +
		`cd "$1" || exit 2; ` +
		`find -L . -name "*[[:cntrl:]]*" -prune -o -type f -exec sh -c "$describe" sh {} +`

	// renameScript renames $1 to $2, whose directory is $3. It syncs as well as the host
	// can, because scp does not sync.
	renameScript = `[ ! -d "$2" ] || { printf "%s: Is a directory\n" "$2" >&2; exit 1; }; ` +
		`[ ! "$1" -ef "$2" ] || exit 0; ` +
		`sync "$1" 2>/dev/null; ` +
		`mv -f "$1" "$2" || exit; ` +
		`sync "$3" 2>/dev/null; ` +
		`exit 0`

	// linkScript makes $2, whose directory is $3, a hard link to $1.
	linkScript = `ls -dL "$1" >/dev/null || exit; mkdir -p "$3" && ln "$1" "$2" || exit 9`

	// exitNoLink is the exit status of linkScript if the source exists but the link failed.
	exitNoLink = 9

	// removeScript removes $1. With -f, some versions of rm would not report a directory
	// that we may not enter.
	removeScript = `rm "$1"`
)
