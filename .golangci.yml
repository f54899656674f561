version: "2"
run:
  build-tags: [e2e]
  timeout: 30m
  allow-serial-runners: true
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, exhaustive, gocritic, misspell, nolintlint, unconvert, unparam, usestdlibvars]
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
    # Imports point one way: cmd, then agent, then the rest.
    depguard:
      rules:
        below-agent:
          files: ["**/internal/**", "**/retention/**", "**/transport/**", "**/verify/**", "!**/internal/watch/web/**", "!$test"]
          deny:
            - {pkg: redoubt/agent, desc: only cmd and the status page use the agent}
        transport:
          files: ["**/transport/**", "!$test"]
          deny:
            - {pkg: github.com/redis, desc: transport knows nothing of Redis}
            - {pkg: redoubt/internal, desc: transport only moves bytes}
            - {pkg: redoubt/verify, desc: transport only moves bytes}
            - {pkg: redoubt/retention, desc: transport only moves bytes}
        formats:
          files: ["**/internal/format/rdb/**", "**/internal/format/aof/**", "!$test"]
          deny:
            - {pkg: net, desc: format readers know nothing of networks}
            - {pkg: github.com/redis, desc: format readers know nothing of networks}
            - {pkg: redoubt/transport, desc: format readers know nothing of networks}
        retention:
          files: ["**/retention/**", "!$test"]
          list-mode: strict
          allow: [cmp, fmt, maps, slices, time]
  exclusions:
    presets: [std-error-handling]
    rules:
      # A lost connection wraps io.EOF, and must not pass for the end of a stream.
      - {linters: [errorlint], source: '[!=]= io\.EOF'}
formatters:
  enable: [gofmt]
