# The settings that the other files here share. Edit and apply this first, and make the Secret:
#   kubectl create secret generic redoubt --from-file=passphrase --from-file=access-key --from-file=secret-key
apiVersion: v1
kind: ConfigMap
metadata:
  name: redoubt
data:
  redoubt.yaml: |
    name: sessions
    targets:
      - url: s3://my-bucket/redis?region=eu-west-1
        access-key-file: /secrets/access-key
        secret-key-file: /secrets/secret-key
    passphrase-file: /secrets/passphrase
    data-dir: /data
    # Every replica has the sidecar, and only the primary's works.
    role: primary
    # A drill would share the sidecar's memory limit. Drop RedoubtDrillNotRunning from the Prometheus rules.
    drill-schedule: "off"
    # Inside the default grace period of 30s.
    stop-timeout: 25s
    # The Redis exporter has 9121.
    listen: ":9122"
