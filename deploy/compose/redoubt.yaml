name: sessions
redis: redis:6379
data-dir: /data
passphrase-file: /secrets/passphrase
listen: ":9121"
targets:
  - url: s3://my-bucket/redis?region=eu-west-1
    access-key-file: /secrets/access-key
    secret-key-file: /secrets/secret-key
