# The default target is the binary alone. `--target server` adds it to SERVER_IMAGE, for
# drills and for restores that turn a journal into a dump.
ARG GO_IMAGE=golang:1.26
ARG SERVER_IMAGE=redis:8

# Go cross-compiles, so no stage runs under emulation.
FROM --platform=$BUILDPLATFORM $GO_IMAGE AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG VERSION=dev
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -ldflags "-s -w -X main.release=$VERSION" -o /out/redoubt ./cmd/redoubt
# A new named volume takes the mode of its mount point, and any uid must be able to write.
RUN mkdir -p /skeleton/var/lib && mkdir -m 1777 /skeleton/tmp /skeleton/data /skeleton/var/lib/redoubt

FROM $SERVER_IMAGE AS server
COPY --from=build /skeleton/var/ /var/
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/redoubt /usr/local/bin/
ENV XDG_STATE_HOME=/var/lib
USER 999:999
ENTRYPOINT ["redoubt"]
CMD ["run"]

# The time zones are inside the binary.
FROM scratch AS minimal
COPY --from=build /skeleton/ /
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/redoubt /usr/local/bin/
# The store is /var/lib/redoubt whatever HOME is, and a setting can still move it.
ENV PATH=/usr/local/bin XDG_STATE_HOME=/var/lib
USER 999:999
ENTRYPOINT ["redoubt"]
CMD ["run"]
