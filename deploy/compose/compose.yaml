# A Redis with backups and restore on start. Edit redoubt.yaml, and put the files passphrase,
# access-key and secret-key in ./secrets, readable by uid 999. Keep a copy of the passphrase elsewhere.
x-redoubt: &redoubt
  build: ../..
  user: "999:999"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]

services:
  restore:
    <<: *redoubt
    command: [restore, --if-empty, --dir=/data, --appendonly=yes, --dbfilename=dump.rdb, --appendfilename=appendonly.aof, --appenddirname=appendonlydir]
    volumes:
      - data:/data
      - store:/var/lib/redoubt
      - ./redoubt.yaml:/etc/redoubt/redoubt.yaml:ro
      - ./secrets:/secrets:ro

  redis:
    image: redis:8
    user: "999:999"
    command: [redis-server, --appendonly, "yes"]
    restart: unless-stopped
    stop_grace_period: 1m
    depends_on:
      restore: {condition: service_completed_successfully}
    volumes:
      - data:/data

  redoubt:
    <<: *redoubt
    command: [run]
    restart: unless-stopped
    # Longer than stop-timeout.
    stop_grace_period: 30s
    depends_on: [redis]
    ports: ["127.0.0.1:9121:9121"]
    volumes:
      - data:/data:ro
      - store:/var/lib/redoubt
      - ./redoubt.yaml:/etc/redoubt/redoubt.yaml:ro
      - ./secrets:/secrets:ro

volumes:
  data:
  store:
