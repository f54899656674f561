# The least that makes a server with backups.
image: redoubt:dev
passphrase: {secret: redoubt}
config:
  name: sessions
  targets: ["s3://my-bucket/redis?region=eu-west-1"]
