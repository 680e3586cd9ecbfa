"""Every kind of wall, against manufactured solutions and closed forms."""

import math

from mpi4py import MPI

import gmsh_shapes
import numpy as np
import pytest
from support import SIGMAS

import sace
from sace.fem.eigen import eigenpairs
from sace.fem.p1 import MeshSpace

SIZE, ORIGIN = [2, 1, 1.5], [-0.5, 1, 0]
# The exact solution along an axis is cos(frequency s + phase), with s from 0 to 1.
WAVES = {
    "dirichlet": (math.pi, -math.pi / 2),
    "neumann": (math.pi, 0),
    "periodic": (2 * math.pi, 0.4),
}
KINDS = ["dirichlet", "neumann", "periodic", "value", "flux", "robin"]


def manufactured(kinds):
    """The parameters, `exact` among them, and the sides' conditions, for a kind on each axis."""
    axes, p = "xyz"[: len(kinds)], {}
    for axis, kind, length, low in zip(axes, kinds, SIZE, ORIGIN, strict=False):
        frequency, phase = WAVES.get(kind, (1.9, 0.4))
        p[f"w{axis}"] = frequency / length
        p[f"angle{axis}"] = f"w{axis}*({axis} - {low}) + {phase}"
    p["exact"] = "exp(-t)*" + "*".join(f"cos(angle{axis})" for axis in axes)
    for axis in axes:
        others = "".join(f"*cos(angle{other})" for other in axes if other != axis)
        p[f"slope{axis}"] = f"-exp(-t)*w{axis}*sin(angle{axis}){others}"
    p["kappa"], p["kappa_x"] = "1 + sin(pi*x)/2", "pi*cos(pi*x)/2"
    laplacian = f"-({' + '.join(f'w{axis}^2' for axis in axes)})*exact"
    p["source"] = f"-exact - kappa*({laplacian}) - kappa_x*slopex + exact^3"
    boundary = {}
    for axis, kind in zip(axes, kinds, strict=True):
        for end, sign in (("min", -1), ("max", 1)):
            flux = f"{sign}*kappa*slope{axis}"
            boundary[f"{axis}_{end}"] = {
                "value": {"value": "exact"},
                "flux": {"flux": flux},
                "robin": {"flux": f"{flux} + (2 + x)*exact", "robin": "2 + x"},
            }.get(kind, kind)
    return sace.Parameters(p), boundary


def order(p, domains, boundary, scheme="tamed", **options):
    """Of the L2 error at the end, between the two `domains`, with the step in proportion to h²."""
    equation = sace.Equation(p("source - u^3"), diffusivity=p("kappa"))
    errors = []
    for domain, steps in zip(domains, (8, 32), strict=True):
        result = sace.simulate(
            sace.Problem(domain, equation, boundary=p(boundary), scheme=scheme),
            p("exact"),
            step=0.25 / steps,
            end=0.25,
            every=0.25,
            observables=p({"error": "sqrt(integral((u - exact)^2))"}),
            **options,
        )
        errors.append(result.mean()[-1])
    assert errors[1] < 0.03
    return math.log(errors[0] / errors[1]) / math.log(domains[0].h / domains[1].h)


def boxes(dim):
    coarse = sace.Box(SIZE[:dim], {1: 32, 2: [24, 16], 3: 12}[dim], ORIGIN[:dim])
    return coarse, coarse.refined()


def exhaustive(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "kinds",
    [
        slow(("robin", "value")),
        *(exhaustive((kind,) * dim) for kind in KINDS for dim in (1, 2, 3)),
        slow(("dirichlet", "flux")),
        slow(("value", "neumann", "flux")),
        slow(("periodic", "value")),
        slow(("neumann", "flux")),
        slow(("robin", "periodic", "value")),
    ],
    ids="-".join,
)
def test_every_wall_has_order_two(kinds):
    p, boundary = manufactured(kinds)
    assert order(p, boxes(len(kinds)), boundary) == pytest.approx(2, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [("periodic", "robin"), ("flux", "value")], ids="-".join)
@pytest.mark.parametrize("scheme", ["euler", "implicit"])
def test_the_assembled_schemes_have_order_two(kinds, scheme):
    p, boundary = manufactured(kinds)
    found = order(p, boxes(2), boundary, scheme, assembler="assembled")
    assert found == pytest.approx(2, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_groups_of_a_mesh_have_order_two(dim, tmp_path):
    def name_the_ends(model):
        model.addPhysicalGroup(dim, [1], 1, "inside")
        model.addPhysicalGroup(dim - 1, gmsh_shapes.at(model, 0), 7, "left end")
        model.addPhysicalGroup(dim - 1, gmsh_shapes.at(model, 2), 9)

    def meshed(size):
        shape = gmsh_shapes.BOXES[dim]
        return sace.Mesh(gmsh_shapes.write(tmp_path / f"{size}.msh", shape, size, name_the_ends))

    p, sides = manufactured(("robin", "value", "value")[:dim])
    boundary = {"left end": sides["x_min"], 9: sides["x_max"], "all": {"value": "exact"}}
    coarse = meshed(0.15)
    # A first refinement of tetrahedra makes them less regular, which would blur the order.
    fine = meshed(0.075) if dim == 3 else coarse.refined()
    assert order(p, (coarse, fine), boundary) == pytest.approx(2, abs=0.15)


def test_a_jump_in_the_diffusivity_along_the_mesh_is_exact():
    equation = sace.Equation(0, diffusivity="where(x < 0.5, 1, 4)")
    walls = {"x_min": {"value": 300}, "x_max": {"value": 400}, "y": "neumann"}
    problem = sace.Problem(sace.UnitSquare(4), equation, boundary=walls)
    result = sace.simulate(problem, 0, step=1e6, end=3e6, observables={"middle": "u(0.5, 0.3)"})
    assert result.mean()[-1] == pytest.approx(380, rel=1e-12)


def test_a_flux_brings_in_its_integral():
    walls = {"y_max": {"flux": "x*t"}, "all": "neumann"}
    problem = sace.Problem(sace.Box([2, 1], 5), sace.Equation(0, diffusivity=0.1), boundary=walls)
    result = sace.simulate(problem, 0, step=0.25, end=1, observables={"mass": "integral(u)"})
    assert result.mean()[-1] == pytest.approx(2 * 0.25 * (0.25 + 0.5 + 0.75 + 1), rel=1e-12)


@pytest.mark.parametrize("cells", [200, 800], ids=["LAPACK", "SLEPc"])
@pytest.mark.parametrize(
    ("boundary", "half_waves"),
    [
        ("neumann", [0, 1, 2, 3]),
        ("periodic", [0, 2, 2, 4]),
        ({"x_max": "neumann"}, [0.5, 1.5, 2.5, 3.5]),
    ],
)
def test_eigenvalues_follow_the_walls(cells, boundary, half_waves):
    problem = sace.Problem(sace.Box([3], cells), sace.Equation(0), boundary=boundary)
    values, modes = eigenpairs(
        space := MeshSpace(problem.domain, MPI.COMM_SELF, True, problem.boundary), 4
    )
    np.testing.assert_allclose(values, (np.array(half_waves) * np.pi / 3) ** 2, rtol=1e-3)
    np.testing.assert_allclose(modes.T @ space.mass @ modes, np.eye(4), atol=1e-9)
    assert problem.damping == pytest.approx(values[0], rel=1e-4)


def test_the_damping_by_robin_walls_is_the_first_eigenvalue():
    walls = {"x_min": {"robin": 0.3}, "x_max": {"robin": 2}, "y_min": "neumann"}
    problem = sace.Problem(sace.Box([3, 2], 48), sace.Equation(0, diffusivity=0.2), boundary=walls)
    space = MeshSpace(
        problem.domain, MPI.COMM_SELF, False, problem.boundary, problem.equation.diffusivity
    )
    (value,), (mode,) = eigenpairs(space, 1)[0], eigenpairs(space, 1)[1].T
    assert value == pytest.approx(problem.damping, rel=2e-3) and value > problem.damping
    # The Laplacian's eigenfunctions, which noise takes, are those of any constant diffusivity.
    values, modes = eigenpairs(space.with_laplacian(), 1)
    assert 0.2 * values[0] == pytest.approx(value)
    np.testing.assert_allclose(modes[:, 0], mode, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("boundary", "exact"),
    [("dirichlet", 1.34555), exhaustive("neumann", 2.62854), exhaustive("periodic", 2.65222)],
)
def test_the_gibbs_measure(boundary, exact):
    """E‖u‖² from a transfer operator. The bias goes like h + √τ, and is extrapolated away."""
    means, errors = [], []
    for cells, step in ((16, 2**-6), (32, 2**-8)):
        problem = sace.Problem(
            sace.Box([4], cells), sace.Equation("u - u^3", 1), sace.WhiteNoise(),
            scheme="euler", boundary=boundary,
        )  # fmt: skip
        result = sace.simulate(problem, 0, step=step, end=64, burn_in=8, samples=2048, seed=cells)
        means.append(result.time_average().value)
        errors.append(result.time_average().stderr)
    error = math.hypot(2 * errors[1], errors[0])
    assert error < 0.01 * exact and abs(2 * means[1] - means[0] - exact) < SIGMAS * error


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["euler", "implicit"])
def test_the_units_of_length_and_time_do_not_matter(scheme):
    def run(length, time):
        p = sace.Parameters(L=length, T=time, X="x/L", Y="y/L")
        equation = sace.Equation(
            p("(u - u^3 + X*t/T - L*u*uy - integral(u)/L^2)/T"),
            p("L/sqrt(T)"),
            diffusivity=p("(1 + Y)*L^2/T"),
            taming_exponent=0,
        )
        walls = {
            "x": "periodic",
            "y_min": {"value": "t/T"},
            "y_max": {"flux": "L/T", "robin": "L/T"},
        }
        box, noise = sace.Box([length, 2 * length], 24), sace.EigenNoise(5, "k^-3")
        problem = sace.Problem(box, equation, noise, scheme=scheme, boundary=p(walls))
        result = sace.simulate(
            problem, sace.Seeds(2, length / 4), step=time / 128, end=time / 8, samples=2,
            observables=p({"l2": "integral(u^2)/L^2"}),
        )  # fmt: skip
        assert result.warnings == []
        report = sace.check(problem, 0, step=time / 128, end=time / 8, samples=2)
        return [*result.final(), report.lambda1 * time]

    for length, time in ((1e-9, 1e-6), (1e4, 1e9)):
        assert run(length, time) == pytest.approx(run(1, 1), rel=1e-7)
