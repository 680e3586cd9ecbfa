"""One mesh on several ranks: its time, memory and traffic, and a model for 1000 ranks."""

import argparse
import contextlib
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

STEP, START = 2**-8, "0.3*sin(2*pi*x)"
MESHES = {"ball": (3, 0.0319), "disk": (2, 0.0019)}  # of 100,000 nodes and a million
SOLVERS = {"ball": ["cg", "cholesky"], "disk": ["cholesky"]}  # CG takes hundreds of iterations
BATCH, ROUNDS = 16, 9
TURN = 16  # time steps, for which one path draws its noise at once
# The model's assumptions: a slow network, and a fast one.
NETWORKS = {"50 µs and 1 GB/s": (50e-6, 1e9), "2 µs and 10 GB/s": (2e-6, 1e10)}


# These run under mpirun. They import sace themselves, so that the script starts no MPI of its own.


def problem_on(path: str):
    import sace

    mesh = sace.Mesh(path)
    noise = sace.SineNoise(4, f"(1 + {' + '.join(f'{k}^2' for k in 'klm'[: mesh.dim])})^-3")
    return sace.Problem(mesh, sace.AllenCahn(0.25, 2), noise)


def backend_for(solver: str):
    from sace.backends import batched

    return batched.BATCHED_ITERATING if solver == "cg" else batched.BATCHED


@contextlib.contextmanager
def batches(path: str, solver: str, comm, widths: list[int]):
    from sace.sampling.batch import Batch
    from sace.sampling.ensemble import Ensemble
    from sace.sampling.plan import Level, Plan, SampleRange
    from sace.starts.reading import read_states

    problem = problem_on(path)
    plan = Plan([Level(problem, *read_states(START, problem.domain))], STEP, 2**20, seed=0)
    with contextlib.ExitStack() as resources:
        ensemble = Ensemble(plan, comm, backend_for(solver), lambda _: None)
        resources.callback(ensemble.close)
        made = [Batch(ensemble, max(paths, 4), solo=paths == 1) for paths in widths]
        for batch, paths in zip(made, widths, strict=True):
            resources.enter_context(batch.resources)
            batch.load(SampleRange(0, paths))
        yield made


def times(path: str, solver: str) -> list[list[float]]:
    """On 2 ranks, time in turn: one path alone and shared, and a batch by samples and shared.

    Last comes a path on each rank, which shows what the machine's second core is worth.
    """
    from mpi4py import MPI

    from sace.runtime.parallel import wait

    world = MPI.COMM_WORLD

    def seconds(batch, is_idle: bool = False) -> float:
        world.Barrier()
        start = time.perf_counter()
        for _ in range(0 if is_idle else TURN):
            batch.advance()
            batch.check()
        own = (time.perf_counter() - start) / TURN
        wait(world.Ibarrier())
        return world.allreduce(own, MPI.MAX)

    with (
        batches(path, solver, MPI.COMM_SELF, [1, BATCH // 2]) as (alone, by_samples),
        batches(path, solver, world, [1, BATCH]) as (shared, by_mesh),
    ):
        return [
            [seconds(alone, world.rank > 0), *map(seconds, (shared, by_samples, by_mesh, alone))]
            for _ in range(ROUNDS)
        ]


def memory(path: str, solver: str) -> dict:
    """Run one path on all ranks, through the public API."""
    from mpi4py import MPI

    import sace
    from sace.sampling import layout

    def peak() -> int:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024

    layout.BATCHED = layout.BATCHED_ITERATING = backend_for(solver)
    world, simulate, interpreter = MPI.COMM_WORLD, sace.simulate, peak()
    how = {"ranks_per_sample": world.size, "assembler": "batched", "quiet": True}
    run = simulate(problem_on(path), START, step=STEP, end=4 * STEP, samples=1, **how).run
    used = world.allreduce(peak() - interpreter, MPI.MAX)
    return {"bytes": used, "set-up": run["timings"]["setup"]}


def traffic(path: str, solver: str) -> dict:
    """Count a batch's time step, for the busiest rank. PETSc does not see into MUMPS."""
    from mpi4py import MPI

    from petsc4py import PETSc

    world, event = MPI.COMM_WORLD, PETSc.Log.Event("step")
    PETSc.Log.begin()
    with batches(path, solver, world, [BATCH]) as (batch,):
        batch.advance()
        with event:
            batch.advance()
        ((_, runner),) = batch.ensemble.steps[0].stages
    # PETSc counts a message half where it is sent, and half where it arrives.
    logged = event.getPerfInfo()
    return {
        "iterations": runner.solver.iterations,
        "messages": 2 * world.allreduce(logged["numMessages"], MPI.MAX),
        "bytes": 2 * world.allreduce(logged["messageLength"], MPI.MAX),
        "nodes": batch.ensemble.finest.domain.num_nodes,
    }


def make(path: str, _: str) -> None:
    """Write the mesh, and put it into the cache."""
    import meshio
    from meshes import round_mesh

    if not (file := Path(path)).exists():
        made = meshio.read(round_mesh(*MESHES[file.stem], file.with_suffix(".msh")))
        kind = "tetra" if file.stem == "ball" else "triangle"
        meshio.Mesh(made.points, [(kind, made.cells_dict[kind])]).write(file, compression=None)
    problem_on(path)


# These start them, and print the tables.


def run(function, ranks: int, path: Path, solver: str = "cg"):
    words = ["-n", str(ranks), sys.executable, __file__, "--call", function.__name__, path, solver]
    done = subprocess.run(["mpirun", *words], stdout=subprocess.PIPE, check=True, timeout=1800)
    return json.loads(done.stdout.splitlines()[-1])


def speed(path: Path) -> dict[str, float]:
    """Print a mesh's times and memory. Return each solver's time for a batch on 2 ranks."""
    import numpy as np

    print(f"\n{path.stem}: ms a step of one path on 1 and 2 ranks, and of {BATCH} paths with")
    print("1 and 2 ranks a sample; then MB a rank and seconds of set-up, on 1 and 2 ranks")
    medians = {}
    for solver in SOLVERS[path.stem]:
        turns = np.array(run(times, 2, path, solver))
        medians[solver] = np.median(turns, axis=0)[:4]
        ratios = turns[:, [0, 3, 0]] / turns[:, [1, 2, 4]] * [1, 1, 2]
        faster, longer, cores = np.quantile(ratios, [0.25, 0.5, 0.75], axis=0).round(2).T
        one, two = (run(memory, ranks, path, solver) for ranks in (1, 2))
        sizes = f"{one['bytes'] / 1e6:.0f} {two['bytes'] / 1e6:.0f}"
        set_ups = f"{one['set-up']:.0f} {two['set-up']:.0f}"
        print(f"  {solver}: {(1e3 * medians[solver]).round()}; {sizes}; {set_ups}")
        print(f"    quartiles: one path {faster} times faster, a batch {longer} times as long")
        print(f"    two cores on paths of their own do the work of {cores}")
        print(f"    memory {two['bytes'] / one['bytes']:.0%}", flush=True)
    alone, shared, by_samples, by_mesh = np.min(list(medians.values()), axis=0)
    print(
        f"  the best of each: {alone / shared:.2f} times faster, {by_mesh / by_samples:.2f} as long"
    )
    return {solver: own[3] for solver, own in medians.items()}


def model(path: Path, on_two_ranks: float) -> None:
    print("\nranks  iterations  messages  kB, sent and received in a step by the busiest rank")
    for ranks in (1, 2, 4, 8):
        it = run(traffic, ranks, path)
        counts = f"{it['iterations']:11} {it['messages']:9.0f} {it['bytes'] / 1e3:6.0f}"
        print(f"{ranks:5} {counts}", flush=True)

    # Of 8 parts of a cube each has neighbours on half its sides, and of 1000 most have them on all.
    messages, size = 2 * it["messages"], 2 * it["bytes"]
    sums, work = 2 * it["iterations"] + 3, on_two_ranks * 2 / 8
    print(
        f"A model, not a measurement, for 1000 ranks of {it['nodes'] / 8:,.0f} nodes at this τ/h²:"
    )
    for name, (latency, bandwidth) in NETWORKS.items():
        waits, moving = (messages + sums * math.log2(1000)) * latency, size / bandwidth
        parts = (
            f"{1e3 * work:.0f} ms of work, {1e3 * waits:.1f} of latency, {1e3 * moving:.1f} moving"
        )
        print(f"  with {name}: {parts}; efficiency {work / (work + waits + moving):.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meshes", type=Path, help="a folder that keeps the meshes")
    parser.add_argument("--only", choices=MESHES)
    parser.add_argument("--call", nargs=3, help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.call:
        import sace

        sace.print_once(json.dumps(globals()[flags.call[0]](*flags.call[1:])))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            for name in [flags.only] if flags.only else MESHES:
                path = (flags.meshes or Path(scratch)) / f"{name}.xdmf"
                run(make, 1, path)
                if "cg" in (found := speed(path)):
                    model(path, found["cg"])
