# docs/containers.md explains how to build this, with or without a network, and how to run it.
ARG BASE=docker.io/library/debian:13-slim
FROM ${BASE}

RUN --mount=type=bind,target=/source sh /source/containers/install.sh && mkdir -m 1777 /data

# containers/sace.def sets these too, and says why.
ENV PATH=/opt/venv/bin:$PATH LANG=C.UTF-8 OPENBLAS_NUM_THREADS=1 \
    MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp MPIR_CVAR_CH4_CMA_ENABLE=0 \
    VTK_DEFAULT_OPENGL_WINDOW=vtkOSOpenGLRenderWindow

# Any uid will do: it needs no entry in /etc/passwd, and writes only to /tmp and /data.
ENV HOME=/tmp
USER 1000:1000
WORKDIR /data
CMD ["mpirun", "-n", "2", "python", "/opt/sace/demos/ergodicity.py"]
