#!/usr/bin/env bash
# Installs the Debian packages of those named programs that are missing.
set -euo pipefail
PATH=$PATH:/usr/sbin

packages=()
for program in "$@"; do
	command -v "$program" >/dev/null && continue
	case $program in
	gcc) packages+=(gcc libc6-dev) ;; # for the race detector
	gpg) packages+=(gnupg) ;;
	sshd) packages+=(openssh-server) ;;
	ssh) packages+=(openssh-client) ;;
	promtool) packages+=(prometheus) ;;
	libnss-wrapper) compgen -G "/usr/lib/*/libnss_wrapper.so" >/dev/null || packages+=(libnss-wrapper) ;;
	systemd-analyze) packages+=(systemd) ;;
	man) packages+=(man-db) ;;
	dropbear) packages+=(dropbear-bin) ;;
	*) packages+=("${program##*/}") ;;
	esac
done
[ ${#packages[@]} -gt 0 ] || exit 0

if ! command -v apt-get >/dev/null; then
	echo "Please install: ${packages[*]}" >&2
	exit 1
fi
as_root=(env DEBIAN_FRONTEND=noninteractive)
[ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")
echo "Installing ${packages[*]}" >&2
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" apt-get install -qq -y --no-install-recommends "${packages[@]}" >/dev/null
