#!/usr/bin/env bash
# Builds the image with buildah, and runs it read-only as its own user. It needs root, but no Docker engine.
# BASE names the base image. Without it, a Debian one is made with debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."

for program in buildah debootstrap; do
  command -v "$program" >/dev/null || { echo "Install $program first: apt-get install buildah debootstrap" >&2; exit 2; }
done
work=$(mktemp -d)
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
buildah=(buildah --root "$work/store" --runroot "$work/run")
# A container's root stays mounted until it is removed.
trap '"${buildah[@]}" rm --all >/dev/null; rm -rf "$work"' EXIT

if [ -z "${BASE:-}" ]; then
  debootstrap --variant=minbase --include=python3,python3-venv bookworm "$work/base" >"$work/debootstrap.log"
  rm -rf "$work"/base/dev/* "$work"/base/var/cache/apt/archives/*.deb
  container=$("${buildah[@]}" from scratch)
  "${buildah[@]}" add --quiet "$container" "$work/base" /
  "${buildah[@]}" config --env PATH=/usr/local/bin:/usr/bin:/bin "$container"
  "${buildah[@]}" commit --quiet --rm "$container" "${BASE:=localhost/voxmend-base}"
fi

# Where pip has been given certificates, the build needs them too.
certificates=()
if [ -n "${PIP_CERT:-}" ]; then
  printf '[global]\ncert = /run/pip-ca.pem\n' >"$work/pip.conf"
  certificates=(--volume "$PIP_CERT:/run/pip-ca.pem:ro" --volume "$work/pip.conf:/etc/pip.conf:ro")
fi
"${buildah[@]}" bud --format docker --build-arg "BASE=$BASE" "${certificates[@]}" --tag voxmend .

container=$("${buildah[@]}" from localhost/voxmend)
.venv/bin/python -m tests.deploy.check_image "$("${buildah[@]}" mount "$container")" "$container" "${buildah[@]}"
