"""Compile the C kernels for the CPU that runs them, and call them on NumPy arrays."""

import ctypes
import functools
import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sace.runtime.cache import cached, processor
from sace.runtime.errors import SaceError

CALLBACK = ctypes.CFUNCTYPE(None)
"""Wraps a call without arguments, so that a kernel can make it."""

type Argument = np.ndarray | ctypes.Structure | Callable[[], None] | float | None
"""What a kernel can be given. None is the null pointer, and a function must be a `CALLBACK`."""

_FOLDER = Path(__file__).parent
_PAGE = 4096  # bytes


def lane_array(rows: int, lanes: int) -> np.ndarray:
    """Return zeros laid out as ``[row][lane]``, from the start of a page.

    A read waits for a recent write at the same place in any other page. Arrays that are walked
    side by side run into that if they start a little apart, and lose up to a quarter of the speed.
    """
    raw = np.zeros(rows * lanes + _PAGE // 8)
    bytes_to_page = -raw.ctypes.data % _PAGE
    start = bytes_to_page // 8
    return raw[start : start + rows * lanes].reshape(rows, lanes)


def indices(values: np.typing.ArrayLike) -> np.ndarray:
    """Convert `values` to the kernels' index type."""
    return np.ascontiguousarray(values, dtype=np.int32)


def start(array: np.ndarray) -> np.ndarray:
    """The pointer for an array with gaps, which a kernel walks by its `strides`."""
    return array[(slice(1),) * array.ndim]


def strides(array: np.ndarray) -> np.ndarray:
    """Return the strides of `array`, counted in doubles."""
    return np.array(array.strides) // 8


@functools.cache
def compiler() -> tuple[str, ...]:
    """The compile command. `CC` names the compiler, and `SACE_CFLAGS` the target CPU."""
    name, *options = shlex.split(os.environ.get("CC") or "cc")
    path = shutil.which(name)
    if path is None:
        raise SaceError(f"no C compiler {name!r} was found; install gcc or clang, or set CC")
    native = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
    target = shlex.split(os.environ.get("SACE_CFLAGS", native))
    # Fused multiply-adds at every vector width, so that a path rounds alike in any batch.
    fused = ("-ffp-contract=fast", "--param=avoid-fma-max-bits=0")
    return (path, *options, "-O2", "-fno-math-errno", "-fno-trapping-math", *fused, *target)


def defines(**constants: int) -> str:
    return "".join(f"#define {name} {int(value)}\n" for name, value in constants.items())


def source_of(file: str) -> str:
    return (_FOLDER / file).read_text("utf-8")


@functools.cache
def library(file: str, lanes: int, generated: str = "") -> ctypes.CDLL:
    """Compile this package's C `file` for `lanes` paths, after the `generated` definitions."""
    source = f"#define LANES {lanes}\n{source_of('simd.h')}\n{generated}\n{source_of(file)}"

    def build(folder: Path) -> None:
        (folder / "kernel.c").write_text(source, "utf-8")
        command = [*compiler(), "-shared", "-fPIC", "kernel.c", "-o", "kernel.so", "-lm"]
        # In a session of its own, so that Ctrl-C stops the run in order and spares the compiler.
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, start_new_session=True
        )
        if done.returncode:
            raise OSError(f"{shlex.join(command)} failed:\n{done.stderr[-2000:]}")

    binary = Path(compiler()[0]).stat()
    key = repr((source, compiler(), binary.st_size, binary.st_mtime, processor()))
    return cached(Path(file).stem, key, build, lambda folder: ctypes.CDLL(folder / "kernel.so"))


def _in_c(value: Argument) -> object:
    if value is None:
        return ctypes.c_void_p()
    if isinstance(value, ctypes.Structure):
        return ctypes.byref(value)
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("kernels take contiguous arrays")
        return value.ctypes.data_as(ctypes.c_void_p)  # keeps the array alive
    if isinstance(value, float):
        return ctypes.c_double(value)
    if callable(value):
        return value
    return ctypes.c_int64(value)


def bind(function: Callable[..., int], *arguments: Argument) -> Callable[..., int]:
    """Fix a kernel's leading arguments: arrays as pointers, ints as int64_t, floats as double."""
    return functools.partial(function, *map(_in_c, arguments))


def structure(*members: Argument) -> ctypes.Structure:
    """Return a C struct of the `members`, typed as by `bind`. It keeps its arrays alive."""
    values = [
        ctypes.pointer(member) if isinstance(member, ctypes.Structure) else _in_c(member)
        for member in members
    ]
    fields = [(f"member_{i}", type(value)) for i, value in enumerate(values)]
    struct = type("Struct", (ctypes.Structure,), {"_fields_": fields})(*values)
    struct.members = members
    return struct


def simd_width() -> int:
    """Return how many doubles a vector register holds in the compiled kernels."""
    return library("lanes.c", 8).vector_width()
