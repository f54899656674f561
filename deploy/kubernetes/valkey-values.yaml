# Values for the official Valkey chart. Apply settings.yaml first.
# With auth, give the sidecar REDOUBT_REDIS_PASSWORD from the Secret that holds the default user's.
extraVolumes:
  - {name: redoubt-settings, configMap: {name: redoubt}}
  - {name: redoubt-secrets, secret: {secretName: redoubt, defaultMode: 288}}
  - name: redoubt-store
    ephemeral:
      volumeClaimTemplate:
        spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 10Gi}}}

# In a rolling update the new pod would restore before the old one's last backup.
deploymentStrategy: Recreate

extraInitContainers:
  - name: redoubt-restore
    image: &image registry.example.com/redoubt:dev
    # With no --appendonly, the data loads with AOF on or off. The chart has it off, and
    # then restoring a journal takes the image with the server, and the data's memory.
    args: [restore, --if-empty, --dir=/data, --dbfilename=dump.rdb, --appendfilename=appendonly.aof, --appenddirname=appendonlydir]
    securityContext: &security
      runAsUser: 1000
      runAsGroup: 1000
      runAsNonRoot: true
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities: {drop: [ALL]}
      seccompProfile: {type: RuntimeDefault}
    resources: &resources
      requests: {cpu: 100m, memory: 256Mi}
      limits: {memory: 256Mi}
    volumeMounts:
      - {name: valkey-data, mountPath: /data}
      - {name: redoubt-settings, mountPath: /etc/redoubt, readOnly: true}
      - {name: redoubt-secrets, mountPath: /secrets, readOnly: true}
      - {name: redoubt-store, mountPath: /var/lib/redoubt}

extraContainers:
  - name: redoubt
    image: *image
    args: [run, --backup-on-stop]
    securityContext: *security
    resources: *resources
    volumeMounts:
      - {name: valkey-data, mountPath: /data, readOnly: true}
      - {name: redoubt-settings, mountPath: /etc/redoubt, readOnly: true}
      - {name: redoubt-secrets, mountPath: /secrets, readOnly: true}
      - {name: redoubt-store, mountPath: /var/lib/redoubt}
