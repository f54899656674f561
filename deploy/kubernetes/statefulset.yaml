# A Redis with no password, its sidecar and restore on start, without Helm. Apply settings.yaml first.
# Before Kubernetes 1.29, move the redoubt container under `containers` and drop its restartPolicy.
apiVersion: v1
kind: Service
metadata:
  name: redis
spec:
  clusterIP: None
  selector: {app: redis}
  ports:
    - {name: redis, port: 6379}
    - {name: metrics, port: 9122}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redis
spec:
  serviceName: redis
  selector:
    matchLabels: {app: redis}
  template:
    metadata:
      labels: {app: redis}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: restore
          image: &image registry.example.com/redoubt:dev
          args: [restore, --if-empty, --dir=/data, --appendonly=yes, --dbfilename=dump.rdb, --appendfilename=appendonly.aof, --appenddirname=appendonlydir]
          securityContext: &security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: settings, mountPath: /etc/redoubt, readOnly: true}
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: store, mountPath: /var/lib/redoubt}
        # No probes: a failing one would take Redis out of its Service.
        - name: redoubt
          image: *image
          restartPolicy: Always
          args: [run, --backup-on-stop]
          securityContext: *security
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 256Mi}
          volumeMounts:
            - {name: data, mountPath: /data, readOnly: true}
            - {name: settings, mountPath: /etc/redoubt, readOnly: true}
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: store, mountPath: /var/lib/redoubt}
      containers:
        - name: redis
          image: redis:8
          args: [redis-server, --appendonly, "yes"]
          securityContext: *security
          readinessProbe:
            # A backup's failed save must not cut the clients off.
            exec: {command: [sh, -c, 'redis-cli ping | grep -Eq "^(PONG|MISCONF)"']}
            timeoutSeconds: 5
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - {name: settings, configMap: {name: redoubt}}
        - {name: secrets, secret: {secretName: redoubt, defaultMode: 288}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 10Gi}}}
    - metadata: {name: store}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 10Gi}}}
