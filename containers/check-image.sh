#!/usr/bin/env bash
# Build the image without Docker, a registry or PyPI inside the build, and run the demo in it.
# Needs root, buildah, debootstrap and pip. MIRROR names a Debian mirror; SCRATCH keeps the work.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=${SCRATCH:-$(mktemp -d)}
[ -n "${SCRATCH:-}" ] || trap 'rm -rf "$scratch"' EXIT
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
buildah() { command buildah --root "$scratch/images" --runroot "$scratch/run" "$@"; }

[ -d "$scratch/trixie" ] || debootstrap --variant=minbase trixie "$scratch/trixie" ${MIRROR:+"$MIRROR"}
base=$(buildah from scratch)
buildah add --quiet "$base" "$scratch/trixie" /
buildah config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$base"
buildah commit --quiet --rm "$base" localhost/debian:13

# shellcheck disable=SC2046
pip download --quiet --python-version 3.13 --only-binary :all: --dest "$scratch/wheels" \
    $(python3 containers/requirements.py)
buildah build --build-arg BASE=localhost/debian:13 -v "$scratch/wheels:/wheels:ro" -t localhost/sace .

container=$(buildah from localhost/sace)
compiled=$(buildah run "$container" -- find / -xdev -name kernel.so -print -quit 2>/dev/null || true)
[ -z "$compiled" ] || { echo "the image holds a kernel from the build: $compiled" >&2; exit 1; }
[ "$(buildah run "$container" -- id -u)" != 0 ]

uid=54321
install -d -o $uid "$scratch/data"
inside() { buildah run --user $uid:$uid -v "$scratch/data:/data" "$container" -- "$@"; }
inside sace info
inside mpirun -n 2 python /opt/sace/demos/ergodicity.py --samples 64 --end 1
for file in figure.png observables.csv run.json; do
    [ "$(stat -c %u "$scratch/data/results/ergodicity/$file")" = $uid ]
done
echo "The image runs the demo as uid $uid."
