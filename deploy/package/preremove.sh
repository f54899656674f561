#!/bin/sh
# Stops the units on removal, but not on an upgrade. The user stays, since it owns the backups.
set -e

# dpkg says "remove", and rpm how many versions will be left.
case $1 in
remove | 0)
	if [ -d /run/systemd/system ]; then
		systemctl disable --now redoubt.service redoubt-backup.timer || true
	fi
	;;
esac
