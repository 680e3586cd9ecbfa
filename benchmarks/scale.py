"""Time and memory of a step from a thousand to a million unknowns. Each size is a new job."""

import argparse
import resource
import subprocess
import sys

SIZES = [
    (2, 32, 1),
    (2, 100, 1),
    (2, 316, 1),
    (2, 1000, 1),
    (3, 11, 1),
    (3, 23, 1),
    (3, 47, 2),
    (3, 101, 2),
]
"""The dimension, the cells per side, and the ranks."""


def measure(dim: int, cells: int) -> None:
    from mpi4py import MPI

    import sace

    world, unknowns = MPI.COMM_WORLD, (cells - 1) ** dim
    squares = " + ".join(f"{k}^2" for k in "klm"[:dim])
    problem = sace.Problem(
        sace.Box([1] * dim, cells),
        sace.AllenCahn(0.25, "2 + 0.8*u"),
        sace.SineNoise(16, f"(1 + {squares})^-3"),
    )
    samples, steps = 1 if world.size > 1 else 8, max(2 * 10**6 // unknowns, 3)
    initial = "*".join(f"sin(pi*{x})" for x in "xyz"[:dim])
    for count in [1, steps] if unknowns < 50_000 else [steps]:  # the first fills the compile cache
        times = {"step": 2**-8, "end": count * 2**-8, "every": count * 2**-8}
        run = sace.simulate(
            problem, initial, **times, samples=samples, error_check=False, quiet=True
        ).run
    timings, layout = run["timings"], run["layout"]
    peak = world.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
    step = (timings["wall"] - timings["setup"]) / steps / samples
    sace.print_once(
        f"{dim}D {unknowns:9,} {world.size:6} {timings['setup']:7.1f} {1e3 * step:10.3g} "
        f"{peak / 1e6:8.0f} {world.size * layout['memory'] / 1e6:10.0f}  {layout['solver']}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--one", nargs=2, type=int, metavar=("DIM", "CELLS"), help="one size only")
    if one := parser.parse_args().one:
        measure(*one)
    else:
        print("    unknowns  ranks  set-up  ms a step  MB, all  estimated  solver", flush=True)
        for dim, cells, ranks in SIZES:
            words = ["mpirun", "-n", ranks, sys.executable, __file__, "--one", dim, cells]
            subprocess.run(list(map(str, words)), check=True)
