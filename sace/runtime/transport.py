"""Keep the MPICH of the wheel and of conda-forge from hanging on several hosts.

Over UCX, its default, a receive from MPI_ANY_SOURCE never completes if the message has already
arrived from another host, and PETSc's assembly posts such receives. Over libfabric it completes.
MPICH chooses as it starts, so this module must not load MPI.
"""

import os
import sys
import warnings
from pathlib import Path

WORKING = {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp"}
REMEDY = f"export {' '.join(f'{name}={value}' for name, value in WORKING.items())}"

# conda-forge's builds named "external" stand for a site's own MPICH, and do not match.
_PACKAGED = ("lib/mpich/libucp.so*", "conda-meta/mpich-[0-9]*-h*.json")


def choose() -> None:
    """Choose the working transport. One host, a site's MPI and a user's choice are left alone."""
    if not _spans_hosts() or any(map(os.environ.get, ["MPIR_CVAR_CH4_NETMOD", "MPI4PY_LIBMPI"])):
        return
    if not any(any(Path(sys.prefix).glob(pattern)) for pattern in _PACKAGED):
        return
    mpi = sys.modules.get("mpi4py.MPI")
    if not (mpi and mpi.Is_initialized()):
        os.environ.update(WORKING)
    elif launched_rank() == 0:
        warnings.warn(
            "MPI was started before sace was imported, over a transport on which a mesh that spans "
            f"hosts can hang. Import sace before mpi4py.MPI and dolfinx, or first run: {REMEDY}",
            stacklevel=3,
        )


def _spans_hosts() -> bool:
    """Return whether MPICH's mpirun, or else srun, has started ranks on several hosts."""
    if here := os.environ.get("MPI_LOCALNRANKS"):
        return here != os.environ.get("PMI_SIZE", here)
    return os.environ.get("SLURM_STEP_NUM_NODES", "1") != "1"


def launched_rank() -> int:
    """Return this process's rank as the launcher states it, which is known before MPI starts."""
    stated = map(os.environ.get, ["PMI_RANK", "PMIX_RANK", "SLURM_PROCID"])
    return next((int(rank) for rank in stated if rank and rank.isdecimal()), 0)
