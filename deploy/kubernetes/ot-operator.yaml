# What to add to a Redis or RedisReplication of the OT operator that has storage. Apply settings.yaml first, then:
#   kubectl patch redis sessions --type merge --patch-file ot-operator.yaml
# The patch replaces the resource's own sidecars and extra volumes, so list those here too.
# With a redisSecret, give the sidecar REDOUBT_REDIS_PASSWORD from the same Secret.
spec:
  storage:
    # This is the only way to mount anything in the init container, and the server gets it too.
    volumeMount:
      volume:
        - {name: redoubt-settings, configMap: {name: redoubt}}
        - {name: redoubt-secrets, secret: {secretName: redoubt, defaultMode: 288}}
        - name: redoubt-store
          ephemeral:
            volumeClaimTemplate:
              spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 10Gi}}}
      mountPath:
        - {name: redoubt-settings, mountPath: /etc/redoubt, readOnly: true}
        - {name: redoubt-secrets, mountPath: /secrets, readOnly: true}
        - {name: redoubt-store, mountPath: /var/lib/redoubt}
  initContainer:
    enabled: true
    image: &image registry.example.com/redoubt:dev
    # The operator turns AOF on, and spells its name with a capital.
    command: [redoubt, restore, --if-empty, --dir=/data, --appendonly=yes, --dbfilename=dump.rdb, --appendfilename=Appendonly.aof, --appenddirname=appendonlydir]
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
  sidecars:
    - name: redoubt
      image: *image
      command: [redoubt, run, --backup-on-stop]
      securityContext: *security
      resources: *resources
      mountPath:
        # The data volume has the resource's name.
        - {name: sessions, mountPath: /data, readOnly: true}
        - {name: redoubt-settings, mountPath: /etc/redoubt, readOnly: true}
        - {name: redoubt-secrets, mountPath: /secrets, readOnly: true}
        - {name: redoubt-store, mountPath: /var/lib/redoubt}
