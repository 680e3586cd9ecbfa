#!/usr/bin/env bash
# Build the images without Docker, a registry or PyPI inside the build, and run sace in them.
#
#   check-image.sh [dockerfile] [apptainer]
#
# docs/containers.md lists what this needs. MIRROR names a Debian mirror; SCRATCH keeps the work.
set -Eeuo pipefail
trap 'echo "check-image.sh: line $LINENO failed." >&2' ERR
cd "$(dirname "$0")/.."
scratch=$(realpath "${SCRATCH:-$(mktemp -d)}")
[ -n "${SCRATCH:-}" ] || trap 'rm -rf "$scratch"' EXIT
install -d -m 755 "$scratch"

# Make $work a new folder of the user $1.
new_work() {
    work=$scratch/$2
    rm -rf "$work"
    install -d -o "$1" "$work"
}

# What both images must do. `inside` runs a command in the image, as the uid $1 in the folder $work.
check_runs() {
    inside sace info
    inside sh -c '! touch /opt/venv/changed 2>/dev/null'
    [ "$(inside printenv MPIR_CVAR_CH4_NETMOD FI_PROVIDER | xargs)" = "ofi tcp" ]
    inside mpirun -n 2 python /opt/sace/demos/ergodicity.py --samples 64 --end 1
    for file in figure.png observables.csv run.json; do
        [ "$(stat -c %u "$work/results/ergodicity/$file")" = "$1" ]
    done
    inside sace init
    inside mpirun -n 2 sace "${one_mesh[@]}" -o own-launcher
    ls "$work"/own-launcher/pictures/*.gif
}
one_mesh=(run problem.toml --ranks-per-sample 2
          --set monte_carlo.samples=2 --set scheme.error_check=false)

check_dockerfile() {
    export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
    buildah() { command buildah --root "$scratch/images" --runroot "$scratch/run" "$@"; }
    base=$(buildah from scratch)
    buildah add --quiet "$base" "$scratch/trixie" /
    buildah config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$base"
    buildah commit --quiet --rm "$base" localhost/debian:13
    buildah build --build-arg BASE=localhost/debian:13 -v "$scratch/wheels:/wheels:ro" -t localhost/sace .

    container=$(buildah from localhost/sace)
    compiled=$(buildah run "$container" -- find / -xdev -name kernel.so -print -quit 2>/dev/null || true)
    [ -z "$compiled" ] || { echo "the image holds a kernel from the build: $compiled" >&2; exit 1; }
    [ "$(buildah run "$container" -- id -u)" != 0 ]
    uid=54321
    new_work $uid data
    inside() { buildah run --user $uid:$uid -v "$work:/data" "$container" -- "$@"; }
    check_runs $uid
    echo "The Dockerfile's image runs as uid $uid."
}

# Run job.slurm as the user $1 with the image $2, from the folder of check_apptainer.
under_slurm() (
    built=$PWD
    new_work "$1" "slurm-$1"
    cd "$work"
    IMAGE=$built/$2 SACE_CACHE_DIR=$work/cache "$built/containers/check-slurm.sh" "$1" \
        run "$built/problem.toml" -o out --set monte_carlo.samples=2000 --set scheme.error_check=false
)

check_apptainer() {
    # The user may not be able to read the clone.
    new_work nobody apptainer
    git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$work"
    cd "$work"
    as_user() { HOME=$work setpriv --reuid nobody --regid nogroup --clear-groups "$@"; }
    export APPTAINER_USERNS=1 SACE_CACHE_DIR=$work/cache

    # A build without root cannot unpack a base whose files have several owners.
    apptainer build --mksquashfs-args "-all-root -Xcompression-level 1" base.sif "$scratch/trixie"
    as_user apptainer build --build-arg BOOTSTRAP=localimage --build-arg BASE=base.sif \
        --mksquashfs-args "-Xcompression-level 1" --bind "$scratch/wheels:/wheels:ro" \
        sace.sif containers/sace.def
    # Mounting the file takes /dev/fuse, which may be closed to all but root.
    as_user apptainer build --sandbox unpacked sace.sif

    inside() { CC=/no/such/compiler as_user apptainer exec unpacked "$@"; }
    check_runs "$(id -u nobody)"
    [ "$(APPTAINERENV_MPIR_CVAR_CH4_NETMOD=ucx inside printenv MPIR_CVAR_CH4_NETMOD)" = ucx ]
    as_user mpirun -n 2 apptainer exec unpacked sace "${one_mesh[@]}" -o host-launcher
    inside python - <<'END'
import pandas
tables = [pandas.read_csv(f"{whose}-launcher/observables.csv") for whose in ("own", "host")]
pandas.testing.assert_frame_equal(*tables, rtol=1e-9)
END

    under_slurm nobody unpacked
    under_slurm root sace.sif
    echo "Apptainer's image runs under its own mpirun, the host's, and Slurm."
}

[ $# != 0 ] || set -- dockerfile apptainer
[ -d "$scratch/trixie" ] || debootstrap --variant=minbase trixie "$scratch/trixie" ${MIRROR:+"$MIRROR"}
python3 containers/requirements.py |
    xargs pip download --quiet --python-version 3.13 --only-binary :all: --dest "$scratch/wheels"
for image; do
    ("check_$image")
done
