#!/usr/bin/env bash
# Builds archives, .deb and .rpm packages and their checksums: dist.sh VERSION DIR OS/ARCH...
set -euo pipefail
umask 022
version=$1
mkdir -p "$2"
out=$(cd "$2" && pwd)
shift 2
cd "$(dirname "$0")/.."
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

# A package's version starts with a digit and has no dash. After a tag, + sorts later and ~ earlier.
if [[ $version =~ ^v?[0-9]+\.[0-9] ]]; then
	PACKAGE_VERSION=$(sed -E 's/^v//; s/-([0-9]+-g[0-9a-f]+|dirty)/+\1/; s/^([0-9.]+)-/\1~/; s/-/./g' <<<"$version")
else
	PACKAGE_VERSION=0.0.0+$SOURCE_DATE_EPOCH.${version//-/.}
fi
export PACKAGE_VERSION

build() { CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.release=$version" -o "$1" ./cmd/redoubt; }

common=$work/common
mkdir -p "$common/completions"
build "$work/native"
# Without HOME, the pages name no path of the builder's.
env -i "$work/native" man "$common/man"
gzip -9n "$common"/man/*
for shell in bash zsh fish; do
	"$work/native" completion "$shell" >"$common/completions/redoubt.$shell"
done
cp -R README.md docs deploy/systemd deploy/cron/redoubt.cron deploy/redoubt.example.yaml deploy/package/postinstall.sh "$common"
cp deploy/package/*.sh "$work"

mkdir "$work/out"
for platform in "$@"; do
	os=${platform%/*} arch=${platform#*/}
	name=redoubt_${version#v}_${os}_$arch
	cp -R "$common" "$work/$name"
	GOOS=$os GOARCH=$arch build "$work/$name/redoubt"
	if [ "$os" = linux ]; then
		for packager in deb rpm; do
			(cd "$work/$name" && PACKAGE_ARCH=$arch "$root/.tools/nfpm" package -f "$root/deploy/package/nfpm.yaml" -p "$packager" -t "$work/out" >/dev/null)
		done
	else
		rm -r "$work/$name"/{systemd,redoubt.cron,postinstall.sh}
	fi
	tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -cf - "$name" | gzip -n >"$work/out/$name.tar.gz"
done

cd "$work/out"
sha256sum -- * | tee "$out/SHA256SUMS"
mv -- * "$out"
