# scripts/dist.sh runs this inside an archive's tree. The package owns nothing in /etc or
# /var, so that not even a purge removes the settings, the passphrase or a backup.
name: redoubt
arch: ${PACKAGE_ARCH}
version: ${PACKAGE_VERSION}
version_schema: none
section: database
maintainer: The Redoubt project
description: |
  Backup and disaster recovery for Redis and Valkey
  Takes verified, encrypted backups, ships them to S3 and SSH hosts, and restores them.
recommends: [ca-certificates]
umask: 0o022
contents:
  - {src: redoubt, dst: /usr/bin/redoubt}
  - {src: systemd/*, dst: /usr/lib/systemd/system/}
  - {src: man/*, dst: /usr/share/man/man1/}
  - {src: docs/*, dst: /usr/share/doc/redoubt/}
  - {src: redoubt.example.yaml, dst: /usr/share/redoubt/redoubt.example.yaml}
  - {src: redoubt.cron, dst: /usr/share/redoubt/redoubt.cron}
  - {src: completions/redoubt.bash, dst: /usr/share/bash-completion/completions/redoubt}
  - {src: completions/redoubt.fish, dst: /usr/share/fish/vendor_completions.d/redoubt.fish}
  - {src: completions/redoubt.zsh, dst: /usr/share/zsh/vendor-completions/_redoubt, packager: deb}
  - {src: completions/redoubt.zsh, dst: /usr/share/zsh/site-functions/_redoubt, packager: rpm}
scripts:
  postinstall: ../postinstall.sh
  preremove: ../preremove.sh
overrides:
  deb: {depends: [passwd]}
  rpm: {depends: [/usr/sbin/useradd]}
