apiVersion: v2
name: redoubt
description: Redis or Valkey with backups and restore on start, or backups of a server that runs elsewhere
type: application
version: 0.1.0
kubeVersion: ">=1.25.0-0"
keywords: [redis, valkey, backup]
