# Slow-to-build tools are pinned here and built into .tools, outside go.mod.
GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
VERSITYGW     := github.com/versity/versitygw/cmd/versitygw@v1.8.0

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)

# Tests never look for cloud credentials, and a missing server fails them.
export AWS_EC2_METADATA_DISABLED := true
export AWS_ACCESS_KEY_ID := redoubt-test
export AWS_SECRET_ACCESS_KEY := redoubt-test-secret
export REDOUBT_TEST_STRICT := 1

.PHONY: build demo test e2e lint bench servers clean

build:
	CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.release=$(VERSION)' -o bin/redoubt ./cmd/redoubt

demo: build
	@scripts/demo.sh

servers:
	@scripts/install.sh gcc redis-server gpg sshd ssh dropbear busybox libnss-wrapper

test: servers
	go test -race -timeout 20m ./...

# Only the tests that need a tool from .tools; their names hold E2E.
e2e: servers .tools/versitygw
	@scripts/install.sh prometheus-alertmanager promtool
	go test -race -timeout 40m -tags e2e -run E2E ./...

# The linter's depguard rules hold the direction of imports.
lint: .tools/golangci-lint
	@unformatted=$$(gofmt -l $$(go list -f '{{.Dir}}' ./...)); test -z "$$unformatted" || { echo "not gofmt'ed: $$unformatted"; exit 1; }
	go vet -tags e2e ./...
	.tools/golangci-lint run

bench: build servers
	@scripts/install.sh /usr/bin/time
	bench/run.sh

.tools/golangci-lint:
	GOBIN=$(CURDIR)/.tools go install $(GOLANGCI_LINT)

.tools/versitygw:
	GOBIN=$(CURDIR)/.tools go install $(VERSITYGW)

clean:
	rm -rf bin dist
