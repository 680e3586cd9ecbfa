"""`sace selftest`: try what a long job relies on, on the job's own ranks and hosts."""

import contextlib
import fcntl
import os
import secrets
import socket
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from sace.cli.watchdog import Stage, Watchdog
from sace.fem.jit import compile_form
from sace.fem.solvers import check_scalar_type
from sace.jobs.parts import versions
from sace.kernels import native
from sace.runtime import cache, transport
from sace.runtime.errors import SaceError
from sace.runtime.files import open_shared, refresh
from sace.runtime.parallel import print_once, wait
from sace.runtime.text import counted, listed

_ASSEMBLIES = 300  # over a faulty transport, one in some tens hangs
_NETWORK = f"With MPICH, {transport.REMEDY} first, and check the network between the hosts"
_REMEDIES = {
    "ranks": "Start one installation of sace on all hosts, and check the network between them",
    "messages": _NETWORK,
    "solve": f"{_NETWORK}. Give each rank a core of its own",
    "compiler": "Every host needs a C compiler (CC) and Python's headers",
    "cache": "Set SACE_CACHE_DIR to a writable folder that is not mounted noexec",
    "folder": "Use an existing, writable folder on a file system that all hosts share",
    "lock": "Mount it with flock (Lustre) or without nolock (NFS), or keep to one job a folder",
}
_NEEDS = {"solve": "messages", "cache": "compiler", "lock": "folder"}

type _Check = Iterator[str]
"""A check yields "" where all ranks must wait for each other, and at last what it has found."""


def run(world: MPI.Intracomm, folder: Path, watchdog: Watchdog) -> None:
    """Print a line for each check, and raise an error that names those that failed."""
    watchdog.enter(Stage("ranks", _REMEDIES["ranks"]))
    name = world.bcast(f".sace-selftest-{secrets.token_hex(8)}")
    machine = world.Split_type(MPI.COMM_TYPE_SHARED)
    # An empty cache on the real one's file system, since an old entry would hide a broken compiler.
    real = cache.preferred_folder()
    scratch = next(filter(os.path.exists, (real, *real.parents))) / f"{name}-{world.rank}"
    os.environ["SACE_CACHE_DIR"] = str(scratch)
    watchdog.remove_at_end(scratch)
    watchdog.remove_at_end(folder / name)
    checks = {
        "ranks": _ranks(world),
        "messages": _messages(world),
        "solve": _solve(world),
        "compiler": _compiler() if machine.rank == 0 else iter(["left to the host's first rank"]),
        "cache": _cache(scratch, real) if machine.rank == 0 else iter([str(real)]),
        "folder": _folder(world, folder / name / "ranks"),
        "lock": _lock(world, folder / name / "lock"),
    }
    failed: list[str] = []
    for check, steps in checks.items():
        if _NEEDS.get(check) in failed:
            print_once(f"{check:10}skipped")
        elif not _passes(world, Stage(check, _REMEDIES[check]), steps, watchdog):
            failed.append(check)
    watchdog.enter(Stage("shutdown", _NETWORK))
    if failed:
        raise SaceError(f"selftest failed: {listed(failed)}")


def _passes(world: MPI.Intracomm, stage: Stage, steps: _Check, watchdog: Watchdog) -> bool:
    found = fault = ""
    while not found:
        watchdog.enter(stage)
        try:
            found = next(steps)
        except (SaceError, OSError, PETSc.Error) as error:
            fault = str(error)
        watchdog.enter(stage._replace(is_waiting=True))
        wait(world.Ibarrier())
        if faults := [it for it in world.allgather((socket.gethostname(), fault)) if it[1]]:
            where = listed(host for host, _ in faults)
            print_once(f"{stage.name:10}FAILED on {where}: {faults[0][1]}\n{'':10}{stage.remedy}.")
            return False
    print_once(f"{stage.name:10}ok: {found}")
    return True


def _ranks(world: MPI.Intracomm) -> _Check:
    own = versions()
    hosts, first = Counter(world.allgather(socket.gethostname())), world.bcast(own)
    for name, version in own.items():
        if version != first[name]:
            raise SaceError(f"{name} is {version}, but {first[name]} on rank 0")
    shares = ", ".join(f"{count} on {host}" for host, count in hosts.items())
    yield f"{counted(world.size, 'rank')} of {own['mpi']}: {shares}"


def _messages(world: MPI.Intracomm) -> _Check:
    """Provoke the fault that `transport` describes, which hangs a solve only now and then."""
    before, got = (world.rank - 1) % world.size, np.full(1, -1)
    sending = world.Isend(np.full(1, world.rank), (world.rank + 1) % world.size)
    world.Probe(before)
    if not wait(world.Irecv(got, MPI.ANY_SOURCE), 3) or got[0] != before:
        raise SaceError("a receive from MPI_ANY_SOURCE misses a message that has arrived")
    sending.Wait()
    yield "each rank has heard from its neighbour"


def _solve(world: MPI.Intracomm) -> _Check:
    """Assemble and solve on a ring of cells. A rank adds half its cells to its neighbour's rows."""
    check_scalar_type()
    rows, size = 20, 20 * world.size
    matrix = PETSc.Mat().createAIJ(((rows, size), (rows, size)), nnz=(3, 3), comm=world)
    solution, rhs = matrix.createVecs()
    left = rows * world.rank + rows // 2 + np.arange(rows, dtype=PETSc.IntType)
    cells, element = np.stack([left, left + 1], 1) % size, np.array([[3.0, -1], [-1, 3]])
    for _ in range(_ASSEMBLIES):
        for cell in cells:
            matrix.setValues(cell, cell, element, addv=True)
        matrix.assemble()
    for cell in cells:
        rhs.setValues(cell, _ASSEMBLIES * element @ np.cos(cell), addv=True)
    rhs.assemble()
    solver = PETSc.KSP().create(world)
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.setTolerances(rtol=1e-12)
    solver.setFromOptions()
    solver.solve(rhs, solution)
    solution.array[:] -= np.cos(np.arange(*solution.owner_range))
    error = solution.norm(PETSc.NormType.INFINITY)
    for each in (solver, matrix, solution, rhs):
        each.destroy()
    if not error < 1e-4:
        raise SaceError(f"PETSc's solution is off by {error:.2g}; are its options right?")
    yield f"{_ASSEMBLIES} assemblies and a solve by PETSc, with an error of {error:.0e}"


def _compiler() -> _Check:
    width = native.simd_width()
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2)
    compile_form(ufl.SpatialCoordinate(mesh)[0] * ufl.dx)
    yield f"{native.compiler()[0]} built a kernel for {width} doubles at once, and a form"


def _cache(scratch: Path, real: Path) -> _Check:
    if not cache.entries(scratch):
        raise SaceError(f"code cannot be kept in {real}, so every process will compile for itself")
    yield str(real)


def _folder(world: MPI.Intracomm, path: Path) -> _Check:
    """Let all ranks write side by side into a page that they have cached, as in fields.nc."""
    expected, folder = np.arange(1, world.size + 1), path.parents[1].absolute()
    if world.rank == 0:
        path.parent.mkdir()
        path.write_bytes(bytes(expected.nbytes))
    yield ""
    if not path.exists():
        raise SaceError(f"a file that rank 0 made in {folder} is not there")
    with os.fdopen(open_shared(path), "wb") as file, path.open("rb") as reader:
        os.pread(reader.fileno(), expected.nbytes, 0)
        yield ""
        os.pwrite(file.fileno(), expected[world.rank].tobytes(), expected.itemsize * world.rank)
        os.fsync(file)
        yield ""
        refresh(reader.fileno())
        if reader.read() != expected.tobytes():
            raise SaceError(f"what other ranks wrote in {folder} is lost or not seen")
    yield f"every rank sees what the others wrote in {folder}"


def _lock(world: MPI.Intracomm, path: Path) -> _Check:
    """Take the lock that keeps a second job out of a folder, and let every rank try to as well."""
    with path.open("a") as held, path.open("a") as rival:
        if world.rank == 0:
            fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield ""
        with contextlib.suppress(BlockingIOError, PermissionError):
            fcntl.flock(rival, fcntl.LOCK_EX | fcntl.LOCK_NB)
            raise SaceError("a lock was granted that rank 0 holds")
        yield ""
    yield "a lock of rank 0 keeps all others out"
