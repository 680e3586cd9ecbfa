"""A program for mpirun, in which every study on distributed meshes must give the serial result.

Its arguments are a folder, and then names of `problems`, seeds of random ones, "ladders", or
first of all "forms".
"""

import contextlib
import dataclasses
import functools
import sys
from pathlib import Path
from unittest import mock

from mpi4py import MPI

import random_problems
import two_materials
import ufl
from random_problems import STEP
from support import ROOT, assert_same, paper_problem

import sace
from sace.backends.batched import BATCHED_ITERATING
from sace.fem.brick import BoxNodes

WORLD = MPI.COMM_WORLD
WAYS = {"factor": "mumps on the interface", "iteration": "lane-wise cg", "assembled": "(mumps)"}


def problems():
    cubic = sace.AllenCahn(0.5, "1 + u/4")
    white, l_shape = sace.WhiteNoise(lattice=True), sace.Mesh(ROOT / "demos" / "l_shape.msh")
    cube = sace.Mesh((sace.UnitCube(2).nodes(), BoxNodes(sace.UnitCube(2)).cells()))
    points = [[0, 0], [1, 0], [0, 1], [3, 0], [4, 0], [3, 1]]
    apart = sace.Mesh((points, [[0, 1, 2], [3, 4, 5]])).refined(2)
    # Its noise makes u about 1e9, so that norms are far above the tolerance.
    speck = sace.Box([3e-9, 1e-9], [6, 2], [1e-7, 0])
    layers = sace.Equation("-u", 10, diffusivity="where(y < 0.5e-9, 1e-17, 1e-20)")
    robin = {"robin": "1 + x^2", "flux": "y - t"}
    return {
        "eigen": (sace.Problem(l_shape, cubic, sace.EigenNoise(4, "1/k", projection="l2")), "x*y"),
        "nodal": (sace.Problem(l_shape, cubic, sace.EigenNoise(4, "1/k")), sace.Uniform(-1, 1)),
        "matern": (sace.Problem(l_shape, cubic, sace.MaternNoise(1, 2), boundary=robin), "x"),
        "white": (sace.Problem(cube, cubic, white, boundary="neumann"), 0.5),
        "lumped": (sace.Problem(sace.Box([1, 2], [4, 2]), cubic, white, mass="lumped"), 0),
        "lumped cube": (sace.Problem(cube, cubic, white, boundary="neumann", mass="lumped"), 0),
        "no interface": (sace.Problem(apart, cubic, sace.ModalNoise([1, "x"], [1, 1])), "y"),
        "speck": (sace.Problem(speck, layers, sace.CosineNoise(3, 1), boundary="neumann"), 1),
        "many modes": (
            sace.Problem(sace.Box([2], 2), cubic, sace.FourierNoise(300, "1/(1 + k^2)"),
                         boundary="periodic"), 1),
    }  # fmt: skip


def studies(problem, initial, seed):
    run = {"end": 4 * STEP, "seed": seed, "quiet": True}
    meshes = {"refinements": [0, 1], "reference_refinements": 2, "step": STEP, "samples": 3} | run
    plain = {"step": STEP, "samples": 5, "error_check": True} | run
    finer = dataclasses.replace(problem, domain=problem.domain.refined())
    yield functools.partial(sace.simulate, finer, 0.3, **plain)
    h1 = not isinstance(problem.noise, sace.WhiteNoise)
    yield functools.partial(sace.converge_in_space, problem, initial, h1=h1, **meshes)
    if problem.domain.dim < 3:
        yield functools.partial(
            sace.invariant_measure_error, problem, initial, projections=1, **meshes
        )


def on_other_ladders():
    """Meshes that nest in the reference but not in each other, and a multilevel sum."""
    run = {"step": STEP, "end": 4 * STEP, "quiet": True}
    problem = sace.Problem(sace.Box([2], 4), sace.AllenCahn(0.5, 1), sace.WhiteNoise())
    yield functools.partial(
        sace.converge_in_space, problem, "x", cells=[4, 6], reference_cells=12, samples=3, **run
    )
    for problem in (paper_problem(4, modes=8), problems()["eigen"][0]):
        yield functools.partial(
            sace.estimate, problem, 0, "integral(u^2)", relative_rmse=0.1, **run
        )


def with_forms():
    """A user's weak form, and UFL observables beside formulas. The third study is assembled."""
    (form, of_form), (formulas, _) = two_materials.problems(2, refine=1)
    in_ufl = {"cube": lambda u: u**3 * ufl.dx, "slope": lambda u: u.dx(0) ** 2 * ufl.dx}
    run = two_materials.RUN | {"error_check": True, "quiet": True}
    for problem, observables in ((formulas, in_ufl), (formulas, in_ufl), (form, of_form)):
        yield functools.partial(sace.simulate, problem, "x", observables=observables, **run)


def compare(study, way):
    expected = study(comm=MPI.COMM_SELF)
    iterating = mock.patch("sace.sampling.layout.BATCHED", BATCHED_ITERATING)
    assembler = "assembled" if way == "assembled" else "batched"
    with iterating if way == "iteration" else contextlib.nullcontext():
        found = study(ranks_per_sample=WORLD.size, assembler=assembler)
    assert WAYS[way] in found.run["layout"]["solver"]
    assert_same(found, expected, 1e-6)


def studies_of(case, folder, seed):
    if case == "ladders":
        return on_other_ladders()
    if case == "forms":
        return with_forms()
    if not case.isdigit():
        return studies(*problems()[case], seed)
    method = random_problems.tables(int(case))["scheme"]["method"]
    explicit = {"scheme.method": "euler"} if method == "implicit" else {}
    file = random_problems.load(int(case), Path(folder, str(WORLD.rank)), explicit)
    return studies(file.problem, file.initial, seed)


def main(folder, *cases):
    for place, case in enumerate(cases):
        for turn, study in enumerate(studies_of(case, folder, place)):
            way = list(WAYS)[(place + turn) % 3]
            sace.print_once(case, study.func.__name__, way)
            compare(study, way)


if __name__ == "__main__":
    with sace.exit_on_error():
        main(*sys.argv[1:])
