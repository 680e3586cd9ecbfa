#!/bin/sh
# Install sace into /opt of a Debian image. The Dockerfile and sace.def both run this script.
set -eu
source=$(dirname "$0")/..

# The compiler stays in the image: kernels are compiled for the CPU that runs them, at first use.
# A base that has these packages already needs no network.
set -- gcc libc6-dev libosmesa6 python3-dev python3-venv
if ! dpkg -s "$@" >/dev/null 2>&1; then
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "$@"
    rm -rf /var/lib/apt/lists/*
fi

# Wheels in ./wheels, or mounted on /wheels, replace the network.
for folder in "$source/wheels" /wheels; do
    if ls "$folder"/*.whl >/dev/null 2>&1; then
        export PIP_NO_INDEX=1 PIP_FIND_LINKS="$folder"
    fi
done
python3 -m venv /opt/venv
python3 "$source/containers/requirements.py" | xargs /opt/venv/bin/pip install --no-cache-dir
/opt/venv/bin/pip install --no-cache-dir --no-build-isolation --no-deps "$source"

mkdir /opt/sace
cp -r "$source/demos" /opt/sace
chmod -R a+rX /opt/sace
