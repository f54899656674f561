# Valkey with no volumes and no AOF, on a cluster without native sidecars.
image: redoubt:dev
nativeSidecar: false
passphrase: {secret: redoubt}
server:
  flavor: valkey
  image: valkey/valkey:9
  appendonly: false
  data: {persistent: false}
store: {persistent: false}
config:
  name: sessions
  targets: ["s3://my-bucket/redis?region=eu-west-1"]
