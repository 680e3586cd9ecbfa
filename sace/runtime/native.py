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

from sace.runtime.cache import cached
from sace.runtime.errors import SaceError

type Action = Callable[[], object]
"""One stage of a step, bound to its arrays beforehand so that calling it costs next to nothing."""

_PACKAGE = Path(__file__).parents[1]
_PAGE = 4096  # bytes


def lane_array(rows: int, lanes: int) -> np.ndarray:
    """Zeros laid out as ``[row][lane]``, from the start of a page.

    A load waits for a recent store at the same place in any other page. Arrays that are walked
    side by side run into that if they start a little apart, and lose up to a quarter of the speed.
    """
    raw = np.zeros(rows * lanes + _PAGE // 8)
    start = -raw.ctypes.data % _PAGE // 8
    return raw[start : start + rows * lanes].reshape(rows, lanes)


def indices(values: np.typing.ArrayLike) -> np.ndarray:
    """`values` as the kernels' index type."""
    return np.ascontiguousarray(values, dtype=np.int32)


@functools.cache
def processor() -> dict[str, str]:
    """The CPU's model and features. Cluster nodes share a home folder, but not these."""
    facts = {"model name": platform.machine()}
    if Path("/proc/cpuinfo").exists():
        with Path("/proc/cpuinfo").open() as lines:
            for line in iter(lambda: lines.readline().strip(), ""):
                name, _, value = (part.strip() for part in line.partition(":"))
                if name in ("model name", "model", "flags", "Features", "CPU part"):
                    facts[name] = value
    return facts


@functools.cache
def compiler() -> tuple[str, ...]:
    """The compile command. `CC` names the compiler, and `SACE_CFLAGS` the target CPU."""
    name, *options = shlex.split(os.environ.get("CC") or "cc")
    path = shutil.which(name)
    if path is None:
        raise SaceError(f"no C compiler {name!r} found: install gcc or clang, or set CC")
    native = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
    target = shlex.split(os.environ.get("SACE_CFLAGS", native))
    # Fused multiply-adds at every vector width, so that a path rounds alike in any batch.
    fused = ("-ffp-contract=fast", "--param=avoid-fma-max-bits=0")
    return (path, *options, "-O2", "-fno-math-errno", "-fno-trapping-math", *fused, *target)


def defines(**constants: int) -> str:
    return "".join(f"#define {name} {int(value)}\n" for name, value in constants.items())


@functools.cache
def library(file: str, lanes: int, generated: str = "") -> ctypes.CDLL:
    """The package's C `file`, compiled for `lanes` paths, after the `generated` definitions."""
    header, body = ((_PACKAGE / name).read_text("utf-8") for name in ("runtime/simd.h", file))
    source = f"#define LANES {lanes}\n{header}\n{generated}\n{body}"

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


def bind(function: Callable[..., int], *arguments: np.ndarray | float) -> Callable[..., int]:
    """Fix a kernel's leading arguments: arrays as pointers, ints as int64_t, floats as double."""

    def convert(value: np.ndarray | float) -> object:
        if isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise ValueError("kernels take contiguous arrays")
            return value.ctypes.data_as(ctypes.c_void_p)  # keeps the array alive
        return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)

    return functools.partial(function, *map(convert, arguments))


def simd_width() -> int:
    """How many doubles a vector register holds in the compiled kernels."""
    return library("fem/lanes.c", 8).vector_width()
