# sidecar:    the chart runs one Redis or Valkey, with Redoubt beside it and restore on start.
# deployment: a daemon backs up the server that config.redis names.
# cronjob:    a CronJob does, on config.schedule.
mode: sidecar

# Required: Redoubt's image, with its tag. None is published, so build and push your own.
image: ""
# The Dockerfile's `server` target. With it, drills load the backup in a real server, and
# a journal can be restored for a server that has appendonly off.
imageWithServer: ""
imagePullPolicy: IfNotPresent
imagePullSecrets: []  # [{name: registry}]

# Redoubt's settings, as in redoubt.yaml. They land in a ConfigMap, so keep secrets out.
# The chart sets the paths, the listening address and stop-timeout.
config:
  # Required. Restore on start looks for this name, so keep it when you reinstall, and
  # give each data set its own.
  name: ""
  # At least one is required.
  targets: []  # ["s3://my-bucket/redis?region=eu-west-1"]
  schedule: "@hourly"

# An existing Secret, required unless config.no-encrypt is true. The chart never makes
# one, since an uninstall would lose it. KEEP A COPY OUTSIDE THE CLUSTER.
passphrase:
  secret: ""
  key: passphrase

# An existing Secret with the server's password. In sidecar mode the server is given it
# too; with none, that server is open to all who can reach its Service.
redisPassword:
  secret: ""
  key: password

# More existing Secrets, for settings such as ssh-key and url-file. The key KEY of the
# Secret NAME is the file /secrets/NAME/KEY.
secrets: []

# For each of Redoubt's containers, and never the server's.
env: []
envFrom: []  # [{secretRef: {name: s3-keys}}], with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY
extraVolumes: []
extraVolumeMounts: []

# Redoubt streams, so its memory does not grow with the data. Leave the headroom: a
# sidecar that is killed makes the whole pod unready. For the Guaranteed class, add a CPU
# limit equal to the request, here and under server.resources.
resources:
  requests: {cpu: 100m, memory: 256Mi}
  limits: {memory: 256Mi}

# The local store. Allow for three dumps at least, and config.journal-limit if you follow.
store:
  # false is an emptyDir, which can fill the node's disk until the pod is evicted.
  persistent: true
  size: 10Gi
  storageClass: ""

# Sidecar mode only.
server:
  flavor: redis  # or valkey
  image: redis:8  # or valkey/valkey:9; it needs a shell
  port: 6379
  # A server that restarts with this newly on ignores its dump. So change it together with
  # restore.token.
  appendonly: true
  # More lines for redis.conf.
  config: ""
  # Also those of the init container, which may have to load the data.
  resources: {}
  data:
    # false is an emptyDir: each new pod starts from the latest backup.
    persistent: true
    # A deliberate restore keeps the old files aside, so allow for the data three times.
    size: 10Gi
    storageClass: ""

# Sidecar mode only. `auto` is native from Kubernetes 1.29; false is an ordinary container.
nativeSidecar: auto

# Sidecar mode only.
restore:
  # Before the server starts on an empty volume, restore the latest data.
  ifEmpty: true
  # A deliberate restore, over whatever is there. Set any new word; the volume records it,
  # so that it happens once. CLEAR ALL THESE AFTERWARDS: a lost volume loses the record,
  # and the same restore would happen again.
  token: ""
  # What to restore; the latest data if none is given. They need a token.
  id: ""  # 20261221T090000Z-3f9a
  at: ""  # 2026-12-21T09:00:00Z
  beforeFlush: false
  from: ""
  deleted: false

# Runs `redoubt status` in a pod of its own, so that a dead agent is noticed. It fails, and
# sends config.alerts a message, for as long as a target is stale. Schedules here are in UTC.
watchdog:
  enabled: true
  schedule: "30 * * * *"

# Rehearses a restore in a pod of its own. The daemon's own drills are off, since they
# would share its memory limit.
drill:
  enabled: false
  schedule: "45 3 * * 0"
  # With imageWithServer, it needs the data's memory and a fifth more.
  resources: {}

# A backup or drill Job that hangs would block the next, so it is ended after this long.
jobDeadlineSeconds: 21600

# The status page and metrics, which have no login. Not in cronjob mode.
metrics:
  port: 9121
  # These two need the Prometheus operator.
  serviceMonitor:
    enabled: false
    interval: 1m
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}

serviceAccount:
  create: true
  # By default the release's name, or `default` if none is created.
  name: ""
  annotations: {}  # {eks.amazonaws.com/role-arn: "arn:aws:iam::ACCOUNT:role/redoubt"}

# All containers share one uid, so that Redoubt can read the server's files and the server
# the restored ones. On OpenShift, set the three numbers to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 999
  runAsGroup: 999
  fsGroup: 999
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}

# It must cover the server's last save and the upload of that dump.
terminationGracePeriodSeconds: 120

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""
