# A nightly backup of a server elsewhere.
mode: cronjob
image: redoubt:dev
passphrase: {secret: redoubt}
config:
  name: sessions
  redis: redis.example.com:6379
  schedule: CRON_TZ=Europe/Berlin 30 2 * * *
  targets: ["s3://my-bucket/redis?region=eu-west-1"]
