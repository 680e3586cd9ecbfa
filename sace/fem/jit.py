"""Compile UFL forms through sace's cache.

FFCx's own cache lets ranks race, and a compile that is killed leaves files that make later runs
time out. Here FFCx only ever writes to a private folder, and reads from a finished one.
"""

import functools
import sysconfig
from pathlib import Path

from mpi4py import MPI

import dolfinx
import ffcx
import ufl
from cffi import VerificationError

from sace.runtime.cache import cached


@functools.cache
def _toolchain() -> str:
    python = sysconfig.get_config_vars("CFLAGS", "SOABI")
    return repr((dolfinx.__version__, ffcx.__version__, ffcx.get_options(), python))


def compile_form(form: ufl.Form) -> dolfinx.fem.Form:
    def options(folder: Path) -> dict[str, object]:
        return {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0"]}

    def build(folder: Path) -> None:
        try:
            dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, jit_options=options(folder))
        except VerificationError as error:
            raise OSError(f"FFCx needs a C compiler and Python's headers: {error}") from error

    folder = cached("form", form.signature() + _toolchain(), build)
    return dolfinx.fem.form(form, jit_options=options(folder), jit_comm=MPI.COMM_SELF)
