"""One mesh on several ranks: its time, memory and traffic, and a model for 1000 ranks."""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

STEP = 2**-8
MESHES = {"ball": (3, 0.0319), "disk": (2, 0.0019)}  # of 100,000 nodes and a million
BATCH = 16
# The model's assumptions: a slow network, and a fast one.
NETWORKS = {"50 µs and 1 GB/s": (50e-6, 1e9), "2 µs and 10 GB/s": (2e-6, 1e10)}


def peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def one_run(path: Path, samples: int, split: int, steps: int, solver: str) -> None:
    """Print what a run costs. Each is a process of its own, for its peak of memory."""
    from mpi4py import MPI

    from petsc4py import PETSc

    import sace
    from sace.backends import batched
    from sace.kernels.solve.iteration import LaneIteration
    from sace.sampling import layout
    from sace.sampling.batch import Batch

    world, interpreter, counts = MPI.COMM_WORLD, peak(), []
    if solver != "auto":
        forced = batched.BATCHED_ITERATING if solver == "cg" else batched.BATCHED
        layout.BATCHED = layout.BATCHED_ITERATING = forced
    advance, event = Batch.advance, PETSc.Log.Event("step")

    def counted(batch: Batch) -> None:
        start = MPI.Wtime()
        with event:
            advance(batch)
        ((_, runner),) = batch.ensemble.steps[0]
        is_cg = isinstance(runner.solver, LaneIteration)
        counts.append((MPI.Wtime() - start, runner.solver.iterations if is_cg else 0))

    Batch.advance = counted
    PETSc.Log.begin()
    mesh = sace.Mesh(path)
    noise = sace.SineNoise(4, f"(1 + {' + '.join(f'{k}^2' for k in 'klm'[: mesh.dim])})^-3")
    problem = sace.Problem(mesh, sace.AllenCahn(0.25, 2), noise)
    times = {"step": STEP, "end": steps * STEP, "every": steps * STEP}
    how = {"samples": samples, "ranks_per_sample": split, "error_check": False, "quiet": True}
    run = sace.simulate(problem, "0.3*sin(2*pi*x)", assembler="batched", **times, **how).run
    logged, (wall, set_up) = event.getPerfInfo(), (run["timings"][t] for t in ("wall", "setup"))
    found = {
        "step": (wall - set_up) / steps,
        "set-up": set_up,
        "memory": world.allreduce(peak() - interpreter, MPI.MAX),
        "estimate": run["layout"]["memory"] - interpreter,
        "iterations": sum(count for _, count in counts) / len(counts),
        # PETSc counts a message half where it is sent, and half where it arrives.
        "messages": world.allreduce(logged["numMessages"], MPI.MAX) / len(counts),
        "bytes": world.allreduce(logged["messageLength"], MPI.MAX) / len(counts),
        "solver": run["layout"]["solver"],
        "nodes": mesh.num_nodes,
    }
    sace.print_once(json.dumps(found))


def run(path: Path, ranks: int, samples: int, split: int, steps: int, solver: str) -> dict:
    words = [sys.executable, __file__, "--one", path, samples, split, steps, solver]
    done = subprocess.run(
        ["mpirun", "-n", str(ranks), *map(str, words)], stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)


def speed(path: Path, solvers: list[str], steps: int, rounds: int) -> float:
    """Print the table of a mesh. Return the seconds a node of a batch's step on a core."""
    cases = [(1, 1, 1), (2, 1, 2), (2, BATCH, 1), (2, BATCH, 2)]
    cases = [(*case, steps, solver) for case in cases for solver in solvers]
    turns = [[run(path, *case) for case in cases] for _ in range(rounds)]
    print(f"\n{path.stem}, {turns[0][0]['nodes']:,} nodes")
    print("ranks  paths  ranks a sample  solver    ms a step  set-up, s  MB a rank  estimated")
    best = {}
    for (*how, _, solver), runs in zip(cases, zip(*turns, strict=True), strict=True):
        it = sorted(runs, key=lambda it: it["step"])[rounds // 2]
        best[*how] = min(best.get(tuple(how), it), it, key=lambda it: it["step"])
        sizes = f"{it['memory'] / 1e6:10.0f} {it['estimate'] / 1e6:10.0f}"
        times = f"{1e3 * it['step']:10.1f} {it['set-up']:10.1f}"
        print(f"{how[0]:5} {how[1]:6} {how[2]:15}  {solver:8} {times} {sizes}", flush=True)
    alone, spread, by_samples, by_mesh = best.values()
    print(f"one path is {alone['step'] / spread['step']:.2f} times faster on 2 ranks")
    print(
        f"a batch takes {by_mesh['step'] / by_samples['step']:.2f} times as long on a shared mesh"
    )
    print(f"a rank of the one path takes {spread['memory'] / alone['memory']:.0%} of the memory")
    return 2 * by_mesh["step"] / by_mesh["nodes"]


def traffic(path: Path, a_node: float) -> None:
    """Count for the busiest rank of a batch's step by CG, and extrapolate from 8 ranks."""
    print(f"\n{path.stem}: ranks  iterations  messages  kB")
    for ranks in (1, 2, 4, 8):
        it = run(path, ranks, BATCH, ranks, 2, "cg")
        counts = f"{it['iterations']:11.1f} {it['messages']:9.0f} {it['bytes'] / 1e3:5.0f}"
        print(f"{ranks:11} {counts}", flush=True)

    dim, a_rank = MESHES[path.stem][0], it["nodes"] / 8
    # Of 8 parts of a cube, each has neighbours on half its sides; of 1000, most have them on all.
    sides, neighbours = 2, {2: 6, 3: 15}[dim]
    rounds = 2 * (it["iterations"] + 1) + 2  # to the owners and back, and for the load and guess
    sums = 2 * (it["iterations"] + 1)
    work = a_node * a_rank
    print(f"A model, not a measurement, for 1000 ranks of {a_rank:,.0f} nodes, at this τ / h²:")
    for name, (latency, bandwidth) in NETWORKS.items():
        waits = (rounds * neighbours + sums * math.log2(1000)) * latency
        moving = sides * it["bytes"] / bandwidth
        parts = (
            f"{1e3 * work:.0f} ms of work, {1e3 * waits:.1f} of latency, {1e3 * moving:.1f} moving"
        )
        print(f"  with {name}: {parts}; efficiency {work / (work + waits + moving):.0%}")


def mesh_in(folder: Path, name: str) -> Path:
    """Make the mesh in a process of its own, whose memory the runs do not inherit."""
    if not (path := folder / f"{name}.xdmf").exists():
        subprocess.run([sys.executable, __file__, "--make", path], check=True)
    return path


def make(path: Path) -> None:
    import meshio
    from meshes import round_mesh

    made = meshio.read(round_mesh(*MESHES[path.stem], path.with_suffix(".msh")))
    kind = "tetra" if path.stem == "ball" else "triangle"
    meshio.Mesh(made.points, [(kind, made.cells_dict[kind])]).write(path, compression=None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meshes", type=Path, help="a folder that keeps the meshes")
    parser.add_argument("--only", choices=MESHES)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--one", nargs=5, help=argparse.SUPPRESS)
    parser.add_argument("--make", type=Path, help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.one:
        one_run(Path(flags.one[0]), *map(int, flags.one[1:4]), flags.one[4])
    elif flags.make:
        make(flags.make)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            for name in [flags.only] if flags.only else MESHES:
                path = mesh_in(flags.meshes or Path(scratch), name)
                if name == "ball":
                    traffic(path, speed(path, ["cg", "cholesky"], 64, flags.rounds))
                else:  # where CG takes hundreds of iterations
                    speed(path, ["cholesky"], 64, flags.rounds)
