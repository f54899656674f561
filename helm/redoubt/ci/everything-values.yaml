# Everything switched on.
image: redoubt:dev
imageWithServer: redoubt:dev-server
imagePullSecrets: [{name: registry}]
nativeSidecar: true
passphrase: {secret: redoubt, key: phrase}
redisPassword: {secret: redis, key: redis-password}
secrets: [offsite, alerts]
env: [{name: AWS_REGION, value: eu-west-1}]
envFrom: [{secretRef: {name: s3-keys}}]
extraVolumes: [{name: archive, persistentVolumeClaim: {claimName: archive}}]
extraVolumeMounts: [{name: archive, mountPath: /archive}]
config:
  name: sessions
  schedule: "@every 15m"
  follow: true
  keep-weekly: off
  keep-monthly: 12mo
  scrub-budget: 5000000000
  heartbeat-file: /secrets/alerts/heartbeat
  targets:
    - s3://my-bucket/redis
    - file:///archive
    - name: offsite
      url: sftp://backup@far.example.com/srv/redis
      ssh-key: /secrets/offsite/key
      known-hosts: /secrets/offsite/known_hosts
      tiers: [daily, monthly]
  alerts:
    - {type: alertmanager, url: "http://alertmanager.example.com:9093"}
    - type: webhook
      url: https://chat.example.com/hook
      template: '{"content": {{json .Message}}}'
server:
  port: 6380
  appendonly: false
  config: |
    maxmemory 1gb
    repl-backlog-size 64mb
  resources:
    requests: {cpu: "1", memory: 2Gi}
    limits: {cpu: "1", memory: 2Gi}
  data: {size: 20Gi, storageClass: fast}
store: {size: 50Gi, storageClass: cheap}
restore: {token: incident-1, at: "2026-12-21T09:00:00Z", beforeFlush: true, from: offsite, deleted: true}
drill:
  enabled: true
  resources: {limits: {memory: 2Gi}}
metrics:
  serviceMonitor: {enabled: true, labels: {release: prometheus}}
  prometheusRule: {enabled: true, labels: {release: prometheus}}
serviceAccount:
  name: backups
  annotations: {eks.amazonaws.com/role-arn: "arn:aws:iam::111122223333:role/redoubt"}
podAnnotations: {example.com/owner: storage}
podLabels: {tier: data}
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{key: dedicated, operator: Exists}]
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms: [{matchExpressions: [{key: kubernetes.io/arch, operator: In, values: [amd64, arm64]}]}]
priorityClassName: databases
