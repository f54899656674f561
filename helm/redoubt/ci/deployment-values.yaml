# A daemon that follows a server elsewhere.
mode: deployment
image: redoubt:dev
passphrase: {secret: redoubt}
redisPassword: {secret: redis}
config:
  name: sessions
  redis: redis://redoubt@redis.example.com:6379
  follow: true
  targets: ["s3://my-bucket/redis?region=eu-west-1"]
