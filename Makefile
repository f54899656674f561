# Slow-to-build tools are pinned here and built into .tools, outside go.mod.
GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
VERSITYGW     := github.com/versity/versitygw/cmd/versitygw@v1.8.0
NFPM          := github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.45.2
# Helm takes minutes to build, so it comes from conda-forge.
HELM          := kubernetes-helm=4.2.0
# So do the other two S3 servers.
MINIO         := minio-server=2025.01.20.14.49.07
SEAWEEDFS     := seaweedfs=4.18

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
# Servers beside Debian's. CI runs the newest and the ACLs of the older, and the soak runs all.
NEWEST   := redis-server-8.8.0 valkey-server-9.1.0
OLDER    := redis-server-6.2 redis-server-7.4.7
RELEASES ?= $(OLDER) $(NEWEST)
# How many random histories the soak runs on each server.
HISTORIES ?= 100
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

# Tests never look for cloud credentials, and a missing server fails them.
export AWS_EC2_METADATA_DISABLED := true
export AWS_ACCESS_KEY_ID := redoubt-test
export AWS_SECRET_ACCESS_KEY := redoubt-test-secret
export REDOUBT_TEST_STRICT := 1

.PHONY: build dist demo test test-newest test-acls test-releases soak soak-disasters e2e e2e-deploy lint bench servers clean

build:
	CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.release=$(VERSION)' -o bin/redoubt ./cmd/redoubt

dist: .tools/nfpm
	rm -rf dist
	scripts/dist.sh $(VERSION) dist $(PLATFORMS)

demo: build
	@scripts/demo.sh

servers:
	@scripts/install.sh gcc redis-server gpg sshd ssh dropbear busybox libnss-wrapper strace

# The tests wait on servers more than they compute, so several run at once.
test: servers
	go test -race -parallel 4 -timeout 40m ./...

# Runs go test with the arguments $(2) on each release in $(1).
on_each = for release in $(1); do echo "== $$release"; PATH="$(CURDIR)/.tools/$$release/bin:$$PATH" go test -count=1 $(2) || exit 1; done

# The tests of the journal, restores and drills, and all others that drive the program.
# A test between two releases fails here if one is missing, where it would otherwise skip.
test-newest: export REDOUBT_TEST_RELEASES := 1
test-newest: servers $(NEWEST:%=.tools/%)
	@$(call on_each,$(NEWEST),-parallel 8 -timeout 20m ./cmd/redoubt $(addprefix ./internal/,redis/load redis/replica redis/throwaway format/dumpdiff))

# The manual's ACLs, on the releases that no other target of CI runs. TestLargeValues uses the one for --into.
test-acls: servers $(OLDER:%=.tools/%)
	@$(call on_each,$(OLDER),-parallel 8 -run 'ACL|TestLargeValues' ./cmd/redoubt ./internal/redis/load)

test-releases: servers $(RELEASES:%=.tools/%)
	@$(call on_each,$(filter-out %-6.2,$(RELEASES)),-parallel 4 -timeout 20m ./...)

soak: soak-disasters
	REDOUBT_TEST_LONG=1 go test -timeout 6h -skip '^TestDisasters$$' ./...

# .tools has no release named debian, so that round finds the server on the PATH.
soak-disasters: export REDOUBT_TEST_HISTORIES := $(HISTORIES)
soak-disasters: servers $(RELEASES:%=.tools/%)
	@$(call on_each,debian $(RELEASES),-parallel 12 -timeout 6h -run '^TestDisasters$$' ./cmd/redoubt)

# Linking the other packages' tests again would take minutes.
E2E_PACKAGES = $(sort $(dir $(shell grep -rl --include='*_test.go' --exclude-dir=.tools '^//go:build e2e' .)))

# Only the tests that need a tool from .tools; their names hold E2E.
e2e: servers .tools/versitygw .tools/minio .tools/weed
	@scripts/install.sh prometheus-alertmanager promtool
	go test -race -timeout 40m -tags e2e -run E2E $(E2E_PACKAGES)
	$(MAKE) e2e-deploy

# The image, the chart and the packages. The image is built offline, from the module cache.
e2e-deploy: servers .tools/versitygw .tools/helm .tools/nfpm
	@scripts/install.sh promtool podman runc catatonit systemd-analyze man git
	go mod download
	go -C deploy/test test -count=1 -timeout 30m ./...

# The linter's depguard rules hold the direction of imports, and scripts/plain one step a statement.
lint: .tools/golangci-lint
	@unformatted=$$(gofmt -l $$(go list -f '{{.Dir}}' ./...) deploy/test); test -z "$$unformatted" || { echo "not gofmt'ed: $$unformatted"; exit 1; }
	go vet -tags e2e ./...
	go run ./scripts/plain .
	.tools/golangci-lint run
	go -C deploy/test vet ./...
	cd deploy/test && ../../.tools/golangci-lint run

bench: build servers .tools/versitygw
	@scripts/install.sh /usr/bin/time restic
	bench/run.sh

# Installs the package $(1) into the directory $(2).
define from_conda_forge
@command -v micromamba >/dev/null || { echo "Please install micromamba, which fetches $(1) from conda-forge"; exit 1; }
micromamba create -q -y -p $(CURDIR)/$(2) -c conda-forge $(1)
endef

.tools/golangci-lint:
	GOBIN=$(CURDIR)/.tools go install $(GOLANGCI_LINT)

.tools/versitygw:
	GOBIN=$(CURDIR)/.tools go install $(VERSITYGW)

.tools/helm:
	$(call from_conda_forge,$(HELM),$@-package)
	ln -sf helm-package/bin/helm $@

.tools/minio:
	$(call from_conda_forge,$(MINIO),$@-package)
	ln -sf minio-package/bin/minio $@

.tools/weed:
	$(call from_conda_forge,$(SEAWEEDFS),$@-package)
	ln -sf weed-package/bin/weed $@

.tools/nfpm:
	GOBIN=$(CURDIR)/.tools go install $(NFPM)

$(addprefix .tools/,$(sort $(RELEASES) $(OLDER) $(NEWEST))):
	$(call from_conda_forge,$(subst -server-,-server=,$(@F)),$@)

clean:
	rm -rf bin dist
