"""Studies that the MPI tests run under mpirun, to compare with the same studies run in serial."""

import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
from support import G11, paper_problem

import sace

OBSERVABLES = {"l2": "integral(u^2)", "energy": "integral(grad(u)^2 + u^4)", "max": "max_norm(u)"}


def split_samples(folder):
    states, times = {"plus": G11, "minus": f"-{G11}"}, {"step": 2**-8, "end": 0.25, "every": 2**-4}
    for samples in (2, 43):
        shared = {"samples": samples, "paths": 2, "observables": OBSERVABLES}
        yield sace.ergodicity(
            paper_problem(8), states, **times, **shared, output=folder / str(samples)
        )
    levels = {"steps": [2**-6, 2**-7], "reference_step": 2**-9}
    yield sace.converge_in_time(
        paper_problem(8), G11, **levels, end=0.125, samples=21, output=folder / "rates"
    )
    yield sace.estimate(
        paper_problem(8),
        0,
        "integral(u^2)",
        step=2**-6,
        end=0.125,
        rmse=3e-3,
        output=folder / "sum",
    )


def split_meshes(folder, **options):
    box, cube = sace.Box([2, 1], [24, 18]), sace.Box([1, 1, 1], 7)
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 6, 5)
    own = sace.Mesh(mesh)
    l_shape = sace.Mesh(Path(__file__).parents[1] / "demos" / "l_shape.msh")
    cubic, linear = sace.AllenCahn(0.5, "1 + u"), sace.Equation("u", 1)
    problems = {
        "sine": sace.Problem(box, cubic, sace.SineNoise(5, "1/(k*l)")),
        "projected": sace.Problem(box, cubic, sace.SineNoise(5, "1/(k*l)", projection="l2")),
        "eigen": sace.Problem(cube, cubic, sace.EigenNoise(9, "1/k")),
        "small eigen": sace.Problem(l_shape, cubic, sace.EigenNoise(5, "1/lambda")),
        "matern": sace.Problem(l_shape, cubic, sace.MaternNoise(0.8, 2.5)),
        "modes": sace.Problem(own, cubic, sace.ModalNoise(["x", "x*y"], "1/k", projection="l2")),
        "white": sace.Problem(sace.Box([2], 12), cubic, sace.WhiteNoise()),
        "white cube": sace.Problem(cube, linear, sace.WhiteNoise()),
        "implicit": sace.Problem(own, cubic, sace.SineNoise(3, 1), scheme="implicit"),
    }
    ends = sace.Mesh(mesh, parts={"left": lambda x: x[0] == 0, 4: lambda x: x[1] == 1})
    walls = {"left": {"value": "y*t"}, 4: {"flux": "x", "robin": 2}, "all": "neumann"}
    problems["groups"] = sace.Problem(ends, cubic, sace.EigenNoise(4, "1/k"), boundary=walls)
    for name, problem in problems.items():
        point = {"point": f"u({', '.join(['0.5'] * problem.domain.dim)})"}
        times = {"step": 2**-7, "end": 2**-6, "samples": 4, "paths": 1}
        yield sace.simulate(
            problem,
            "sin(pi*x)",
            **times,
            observables=OBSERVABLES | point,
            output=folder / name,
            **options,
        )


def run(name, folder, **options):
    """Figures take longer than these studies, and other tests look at them."""
    plot, sace.Result.plot = sace.Result.plot, lambda *_: None
    try:
        return list(globals()[name](folder, **options))
    finally:
        sace.Result.plot = plot


if __name__ == "__main__":
    with sace.exit_on_error():
        if sys.argv[1] == "split_samples":
            run("split_samples", Path(sys.argv[2]))
        for ranks in sys.argv[3:]:
            run("split_meshes", Path(sys.argv[2], ranks), ranks_per_sample=ranks)
