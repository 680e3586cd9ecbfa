"""Time and memory of a step from a thousand to ten million nodes. Each size is a new process."""

import argparse
import json
import os
import resource
import subprocess
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from peers import JAX, on_cores, waiting

CELLS = {2: (32, 64, 128, 256, 512, 1024, 2048, 3200), 3: (10, 16, 32, 64, 128, 256)}
CASES = {
    "periodic, lumped": ("periodic", "lumped"),
    "periodic, consistent": ("periodic", "consistent"),
    "zero walls, consistent": ("dirichlet", "consistent"),
}


def steps_for(nodes: int) -> int:
    return min(max(10**8 // nodes, 16), 20_000)


def measure(dim: int, cells: int, case: str) -> dict:
    from phase_field import on_box, timed

    problem = on_box(dim, cells, *CASES[case])
    nodes = problem.domain.num_nodes
    if nodes < 10**6:  # where a first run, which compiles, would show
        timed(problem, 1, steps_for(nodes))
    timing = timed(problem, 1, steps_for(nodes))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return timing._asdict() | {"nodes": nodes, "peak": peak}


def in_jax(dim: int, cells: int) -> float:
    steps = steps_for(cells**dim)
    with waiting(JAX, "with_jax.py", dim, cells, 1, steps, min(8, cells // 2)) as seconds:
        return 1e9 * min(seconds(), seconds()) / steps / cells**dim


def plot(times: dict, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (dim, sides) in zip(panels, CELLS.items(), strict=True):
        nodes = [cells**dim for cells in sides]
        for case in CASES:
            axes.loglog(nodes, times[dim, case], "o-", markersize=4, label=f"sace: {case}")
        axes.loglog(nodes, times[dim, "JAX"], "ks--", markersize=4, label="JAX: periodic")
        axes.set(title=f"{dim}D", xlabel="nodes")
        axes.set_yticks([3, 10, 30, 100], ["3", "10", "30", "100"])
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("ns a node and step")
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        fontsize=8.5,
        frameon=False,
    )
    figure.savefig(path, dpi=110)


def main(path: str) -> None:
    times = {(dim, case): [] for dim in CELLS for case in [*CASES, "JAX"]}
    print(f"{'nodes':>14}  {'case':22} set-up, s  ns a node    MB  estimated  bytes a node  path")
    for dim, sides in CELLS.items():
        for cells in sides:
            for case in CASES:
                words = [sys.executable, __file__, "--one", str(dim), str(cells), case]
                own = json.loads(subprocess.check_output(words))
                times[dim, case].append(own["nanoseconds"])
                nodes, peak, layout = own["nodes"], own["peak"], own["layout"]
                print(
                    f"{dim}D {nodes:11,}  {case:22} {own['set_up']:9.1f} "
                    f"{own['nanoseconds']:10.1f} {peak / 1e6:5.0f} {layout['memory'] / 1e6:10.0f} "
                    f"{peak / nodes:13,.0f}  {layout['assembler']}, {layout['solver']}",
                    flush=True,
                )
            times[dim, "JAX"].append(in_jax(dim, cells))
    plot(times, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", default="scale.png", metavar="FILE")
    parser.add_argument("--one", nargs=3, metavar=("DIM", "CELLS", "CASE"), help="one size only")
    flags = parser.parse_args()
    with on_cores(1):
        if flags.one:
            print(json.dumps(measure(int(flags.one[0]), int(flags.one[1]), flags.one[2])))
        else:
            main(flags.plot)
