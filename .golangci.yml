version: "2"
run:
  build-tags: [e2e]
  timeout: 30m
  allow-serial-runners: true
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, exhaustive, forbidigo, gocritic, misspell, nolintlint, unconvert, unparam, usestdlibvars]
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    forbidigo:
      forbid:
        - {pattern: '^transport\.(Open|Store)$', msg: only the package repo holds a Store}
        - {pattern: '^time\.(Now|Since|Until)$', msg: history and retention are given the time}
    nolintlint:
      require-explanation: true
      require-specific: true
    # Imports point down the layers of docs/architecture.md. Tests may look up.
    depguard:
      rules:
        cmd:
          files: ["**/cmd/**", "!$test"]
          deny:
            - {pkg: redoubt/internal/job, desc: a command calls the agent}
            - {pkg: redoubt/internal/repo$, desc: a command calls the agent}
        below-agent:
          files: ["**/internal/**", "**/retention/**", "**/transport/**", "**/verify/**", "!$test"]
          deny:
            - {pkg: redoubt/agent, desc: only cmd uses the agent}
            - {pkg: redoubt/internal/config, desc: "a step gets its own few settings from the agent, and never the whole Config"}
            - {pkg: redoubt/internal/job/, desc: only the agent puts the steps of jobs together}
        below-jobs:
          files: ["**/internal/**", "**/retention/**", "**/transport/**", "**/verify/**", "!**/internal/job/**", "!$test"]
          deny:
            - {pkg: redoubt/internal/job, desc: only the agent uses jobs}
        redis:
          files: ["**/internal/redis/**", "!$test"]
          deny:
            - {pkg: redoubt/internal/watch, desc: redis raises no alerts}
            - {pkg: redoubt/internal/repo$, desc: "of the repository, redis knows only the catalog's types"}
            - {pkg: redoubt/internal/repo/history, desc: "of the repository, redis knows only the catalog's types"}
            - {pkg: redoubt/internal/repo/workdir, desc: "of the repository, redis knows only the catalog's types"}
            - {pkg: redoubt/transport, desc: redis knows nothing of places}
        repo:
          files: ["**/internal/repo/**", "!$test"]
          deny:
            - {pkg: redoubt/internal/watch, desc: repo raises no alerts}
            - {pkg: redoubt/internal/redis, desc: repo talks to no server}
            - {pkg: github.com/redis, desc: repo talks to no server}
        history:
          files: ["**/internal/repo/history/**", "!$test"]
          list-mode: strict
          allow: [cmp, errors, fmt, maps, math$, slices, sort, strings, time, redoubt/internal/format/segment, redoubt/internal/human,
                  redoubt/internal/repo/catalog, redoubt/retention]
        bottom:
          files: ["**/internal/**", "**/verify/**", "!**/internal/config/**", "!**/internal/job/**", "!**/internal/watch/**",
                  "!**/internal/redis/**", "!**/internal/repo/**", "!$test"]
          deny:
            - {pkg: redoubt/internal/watch, desc: the bottom layer imports nothing above it}
            - {pkg: redoubt/internal/redis, desc: the bottom layer imports nothing above it}
            - {pkg: redoubt/internal/repo, desc: the bottom layer imports nothing above it}
        transport:
          files: ["**/transport/**", "!$test"]
          deny:
            - {pkg: github.com/redis, desc: transport knows nothing of Redis}
            - {pkg: redoubt/internal, desc: transport only moves bytes}
            - {pkg: redoubt/verify, desc: transport only moves bytes}
            - {pkg: redoubt/retention, desc: transport only moves bytes}
        formats:
          files: ["**/internal/format/**", "!$test"]
          deny:
            - {pkg: net, desc: formats know nothing of networks}
            - {pkg: github.com/redis, desc: formats know nothing of networks}
            - {pkg: redoubt/transport, desc: formats know nothing of networks}
        retention:
          files: ["**/retention/**", "!$test"]
          list-mode: strict
          allow: [cmp, fmt, maps, slices, time]
  exclusions:
    presets: [std-error-handling]
    rules:
      # A lost connection wraps io.EOF, and must not pass for the end of a stream.
      - {linters: [errorlint], source: '[!=]= io\.EOF'}
      - {linters: [forbidigo], text: holds a Store, path: '(internal/repo/[^/]+|_test)\.go$'}
      - {linters: [forbidigo], text: given the time, path-except: '(repo/history|retention)/[^/]+\.go$'}
formatters:
  enable: [gofmt]
