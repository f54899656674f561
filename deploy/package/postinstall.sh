#!/bin/sh
# Makes the user and its directories. It starts nothing new, since there are no settings yet.
set -e

if ! getent passwd redoubt >/dev/null; then
	getent group redoubt >/dev/null || groupadd --system redoubt
	useradd --system --gid redoubt --home-dir /var/lib/redoubt --no-create-home --shell /usr/sbin/nologin redoubt
	# The server's group can read its dump. Without that, backups use sync.
	for group in redis valkey; do
		if getent group "$group" >/dev/null; then
			usermod --append --groups "$group" redoubt
		fi
	done
fi

# Root restores with these settings, and they can name commands, so the service may only read them.
[ -d /etc/redoubt ] || install -d -m 2750 -o root -g redoubt /etc/redoubt
[ -d /var/lib/redoubt ] || install -d -m 0700 -o redoubt -g redoubt /var/lib/redoubt

if [ -d /run/systemd/system ]; then
	systemctl daemon-reload
	systemctl try-restart redoubt.service || echo "redoubt.service did not restart; see journalctl -u redoubt" >&2
fi
