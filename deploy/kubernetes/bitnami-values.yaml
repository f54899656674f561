# Values for Bitnami's redis chart: standalone, with replicas, or with Sentinel. Apply settings.yaml first.
# For its valkey chart, write primary for master, and valkey- for redis- in the volumes and the password's file.
# With auth.enabled=false, remove the password's mount and variable.
master: &redoubt
  extraVolumes:
    - {name: redoubt-settings, configMap: {name: redoubt}}
    - {name: redoubt-secrets, secret: {secretName: redoubt, defaultMode: 288}}
    - name: redoubt-store
      ephemeral:
        volumeClaimTemplate:
          spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 10Gi}}}
  initContainers:
    - name: redoubt-restore
      image: &image registry.example.com/redoubt:dev
      # The chart turns AOF on, and such a server ignores a dump.
      args: [restore, --if-empty, --dir=/data, --appendonly=yes, --dbfilename=dump.rdb, --appendfilename=appendonly.aof, --appenddirname=appendonlydir]
      securityContext: &security
        runAsUser: 1001
        runAsGroup: 1001
        runAsNonRoot: true
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
        seccompProfile: {type: RuntimeDefault}
      resources: &resources
        requests: {cpu: 100m, memory: 256Mi}
        limits: {memory: 256Mi}
      volumeMounts:
        - {name: redis-data, mountPath: /data}
        - {name: redoubt-settings, mountPath: /etc/redoubt, readOnly: true}
        - {name: redoubt-secrets, mountPath: /secrets, readOnly: true}
        - {name: redoubt-store, mountPath: /var/lib/redoubt}
  sidecars:
    - name: redoubt
      image: *image
      args: [run]
      env:
        - {name: REDOUBT_REDIS_PASSWORD_FILE, value: /redis-password/redis-password}
      securityContext: *security
      resources: *resources
      volumeMounts:
        - {name: redis-data, mountPath: /data, readOnly: true}
        - {name: redis-password, mountPath: /redis-password, readOnly: true}
        - {name: redoubt-settings, mountPath: /etc/redoubt, readOnly: true}
        - {name: redoubt-secrets, mountPath: /secrets, readOnly: true}
        - {name: redoubt-store, mountPath: /var/lib/redoubt}

# With Sentinel, every node is made from this section.
replica: *redoubt

networkPolicy:
  extraIngress:
    - ports: [{port: 9122}]
