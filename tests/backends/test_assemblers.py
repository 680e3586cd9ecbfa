import os

import numpy as np
import pytest
from support import G11, ROOT, bump, flying, paper_problem, path_after, python

import sace
from sace.backends.assembled import ASSEMBLED
from sace.backends.batched import BATCHED
from sace.backends.grid.backend import GridBackend
from sace.runtime.cache import processor

EQUATIONS = {
    "allen-cahn": sace.AllenCahn(0.25, "2 + 0.8*u"),
    "quintic": sace.Equation("3*u + u^2 - u^5", "sin(u) + 1"),
    "additive": sace.Equation("-u*abs(u)^1.5 + tanh(u)", 2, taming_exponent=1.5),
}


def assert_agree(problem, initial, steps=300):
    batched, assembled = (
        path_after(steps, problem, initial, 2**-9, sample=5, backend=b)
        for b in (BATCHED, ASSEMBLED)
    )
    assert abs(batched).max() > 0.01
    np.testing.assert_allclose(batched, assembled, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "dim"),
    [
        pytest.param(name, dim, marks=() if (dim + i) % 3 == 2 else pytest.mark.slow)
        for i, name in enumerate(EQUATIONS)
        for dim in (1, 2, 3)
    ],
)
def test_assemblers_agree(name, dim):
    cells = {1: 40, 2: 12, 3: 5}[dim]
    noise = sace.SineNoise(8, "(" + " + ".join(f"{k}^2" for k in "klm"[:dim]) + ")^-2")
    assert_agree(sace.Problem(sace.Box([1] * dim, cells), EQUATIONS[name], noise), f"2*{bump(dim)}")


@pytest.mark.slow
@pytest.mark.parametrize(
    "choices", [{"quadrature_degree": 5}, {"scheme": "splitting"}, {"scheme": "euler"}], ids=str
)
def test_assemblers_agree_for_other_rules_and_schemes(choices):
    assert_agree(paper_problem(8, **choices), G11)


@pytest.mark.parametrize(
    "noise",
    [sace.EigenNoise(6, "1/k"), sace.MaternNoise(0.7, 2.5), sace.SineNoise(4, 1, projection="l2")],
    ids=lambda noise: noise.kind,
)
def test_assemblers_agree_on_a_gmsh_mesh(meshes, noise):
    assert_agree(
        sace.Problem(sace.Mesh(meshes["l_shape"]), EQUATIONS["allen-cahn"], noise), "x*y", 100
    )


@pytest.mark.slow
@pytest.mark.parametrize("g", ["-3", "u", "1e-20 + u", "0.3 + cos(u)"])
@pytest.mark.parametrize("cells", [[2, 5], [9, 2], [7, 4]], ids=str)
def test_assemblers_agree_on_a_rectangle(cells, g):
    """Its load is scaled by g(0), and this noise does not vanish on the boundary."""
    box, noise = sace.Box([2, 3], cells, [-1, 0.5]), sace.MaternNoise(0.7, 2.5)
    assert_agree(sace.Problem(box, sace.AllenCahn(0.25, g), noise), "(1 - x^2)*y", 30)


def test_a_vanishing_leading_coefficient_does_no_harm():
    equation = sace.Equation("u - 1e-310*u^3", 1)
    assert_agree(sace.Problem(sace.UnitSquare(4), equation, sace.SineNoise(3, 1)), G11, 10)


@pytest.mark.parametrize("strides", [(1, 2, 3, 6), (2, 4), (4, 6)], ids=str)
def test_assemblers_agree_on_coarse_steps(strides):
    """A batch draws the noise into its increments, and must pass them on and clear them."""
    ends = []
    for backend in (ASSEMBLED, BATCHED, GridBackend()):
        with flying(paper_problem(8), G11, 2**-10, backend=backend, strides=strides) as batch:
            for _ in range(36):
                batch.advance()
            ends.append([batch.block(level)[:, 0] for level in range(len(strides))])
    np.testing.assert_allclose(ends[1], ends[0], rtol=0, atol=1e-12)
    np.testing.assert_allclose(ends[2], ends[0], rtol=0, atol=1e-9)


def test_every_function_is_printed_to_c_correctly():
    g = (
        "cos(u) + tan(u/9) + asin(u/9) + acos(u/9) + atan(u) + atan2(u, 2) + sinh(u/9) + cosh(u/9)"
        " + exp(-u^2) + log(2 + u^2) + sqrt(1 + u^2) + erf(u) + u*sign(u) + min(u, 0.1)"
        " + max(u, 0.2) + where(u < 0.3, u, 0.3) + (2 + u^2)^-3 + 2^u"
    )
    assert_agree(
        sace.Problem(sace.UnitInterval(8), sace.Equation("-u", g), sace.SineNoise(3, 0.01)), "x"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "domain",
    [
        sace.UnitSquare(8),
        sace.Box([1, 1], [6, 7]),
        sace.UnitCube(4),
        sace.Mesh(ROOT / "demos" / "l_shape.msh"),
    ],
    ids=["8", "6", "3D", "Gmsh"],
)
def test_a_path_does_not_depend_on_its_batch(domain):
    """To the last bit, or unstable dynamics would make results depend on the number of ranks."""
    # Noise on other meshes comes from BLAS, which rounds by the batch's width.
    noise = sace.SineNoise(8, "(k^2 + l^2)^-2" if isinstance(domain, sace.Box) else 0)
    problem = sace.Problem(domain, EQUATIONS["allen-cahn"], noise)
    alone = path_after(50, problem, bump(domain.dim), 2**-8, 40)
    for lanes, lane in ((8, 7), (16, 9), (24, 20), (32, 0), (32, 31)):
        with flying(problem, bump(domain.dim), 2**-8, lanes, first=40 - lane) as batch:
            for _ in range(50):
                batch.advance()
            np.testing.assert_array_equal(batch.block(0)[:, lane], alone)


def test_a_sample_that_runs_alone_is_the_same_sample():
    """A batch of one draws the normals of many steps at once."""
    run = {"step": 2**-8, "end": 50 * 2**-8}
    one, many = (sace.simulate(paper_problem(8), G11, **run, samples=n).final() for n in (1, 8))
    assert one[0] == many[0]


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.skipif("avx2" not in processor().get("flags", ""), reason="needs an x86 CPU with AVX2")
@pytest.mark.parametrize(
    ("flags", "width"),
    [pytest.param("-march=x86-64-v3", 4, marks=pytest.mark.exhaustive), ("-march=x86-64", 2)],
)
def test_other_instruction_sets(flags, width):
    env = os.environ | {"SACE_CFLAGS": flags}
    assert f"{width} doubles" in python("-m", "sace", "info", env=env)[0]
    files = [
        "backends/test_assemblers.py",
        "noise/test_fields.py",
        "kernels",
        "backends/test_grid_paths.py",
        "backends/test_grid_solver.py",
    ]
    python("-m", "pytest", "-n0", "-q", *files, env=env, cwd=ROOT / "tests", timeout=800)
