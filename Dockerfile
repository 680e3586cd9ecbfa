# docs/clusters.md explains how to build this, with or without a network, and how to run it.
ARG BASE=docker.io/library/debian:13-slim
FROM ${BASE}

# The compiler stays in the image: kernels are compiled for the CPU that runs them, at first use.
# A base that has these packages already needs no network.
RUN packages="gcc libc6-dev libosmesa6 python3-dev python3-venv"; \
    dpkg -s $packages >/dev/null 2>&1 || { \
        apt-get update && \
        DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $packages && \
        rm -rf /var/lib/apt/lists/*; }

ENV PATH=/opt/venv/bin:$PATH

# Wheels in ./wheels, or mounted on /wheels, replace the network.
RUN --mount=type=bind,target=/source \
    for folder in /source/wheels /wheels; do \
        if ls $folder/*.whl >/dev/null 2>&1; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=$folder; fi; \
    done; \
    python3 -m venv /opt/venv && \
    pip install --no-cache-dir $(python3 /source/containers/requirements.py) && \
    pip install --no-cache-dir --no-build-isolation --no-deps /source

COPY demos /opt/sace/demos
RUN chmod -R a+rX /opt/sace && mkdir -m 1777 /data

# Any uid will do: it needs no entry in /etc/passwd, and writes only to /tmp and /data.
ENV HOME=/tmp LANG=C.UTF-8 OPENBLAS_NUM_THREADS=1
USER 1000:1000
WORKDIR /data
CMD ["mpirun", "-n", "2", "python", "/opt/sace/demos/ergodicity.py"]
