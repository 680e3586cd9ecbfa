"""Compile UFL forms through sace's cache.

FFCx's own cache lets ranks race, and a compile that is killed leaves files that make later runs
time out. Here FFCx only ever writes to a private folder, and reads from a finished one.
"""

import functools
import os
import sysconfig
from pathlib import Path

from mpi4py import MPI

import dolfinx
import ffcx
import ufl
from cffi import VerificationError

from sace.runtime.cache import cached, processor


@functools.cache
def _toolchain() -> str:
    python = sysconfig.get_config_vars("CFLAGS", "SOABI")
    # These may name a CPU, as -march=native does.
    flags = [os.environ.get(name) for name in ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")]
    versions = (dolfinx.__version__, ffcx.__version__, ufl.__version__)
    return repr((versions, ffcx.get_options(), python, flags, processor()))


def compile_form(form: ufl.Form) -> dolfinx.fem.Form:
    def options(folder: Path) -> dict[str, object]:
        return {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0"]}

    def build(folder: Path) -> None:
        try:
            # With the options that dolfinx.fem.form adds, or it would compile again.
            scalars = {"scalar_type": dolfinx.default_scalar_type}
            dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, scalars, options(folder))
        except VerificationError as error:
            raise OSError(f"FFCx needs a C compiler and Python's headers: {error}") from error

    def load(folder: Path) -> dolfinx.fem.Form:
        return dolfinx.fem.form(form, jit_options=options(folder), jit_comm=MPI.COMM_SELF)

    return cached("form", form.signature() + _toolchain(), build, load)
