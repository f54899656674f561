# An example of /etc/redoubt/redoubt.yaml. Relative paths start at this file's directory.
# `redoubt init` writes one that lists every setting.
name: sessions
store: /var/lib/redoubt
redis: 127.0.0.1:6379
#redis-password-file: redis-password

# Keep a copy of it off this machine.
passphrase-file: passphrase

targets:
  - url: s3://my-bucket/redis?region=eu-west-1
    # Leave these out to use the instance's role.
    access-key-file: access-key
    secret-key-file: secret-key
  - url: sftp://backup@far.example.com/srv/redis
    ssh-key: id_ed25519
    known-hosts: known_hosts
    tiers: [daily]

# Under the timer or cron, this only says how old the data may get. Keep it in step.
schedule: "@hourly"
keep-hourly: 48h
keep-daily: 60d

listen: 127.0.0.1:9121
#heartbeat-file: heartbeat-url
#alerts:
#  - {type: slack, url-file: slack-url}
