from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from support import G11, bump, paper_problem

import sace
from sace.fem.jit import compile_form
from sace.fem.p1 import MeshSpace
from sace.kernels.measure.functionals import Functionals
from sace.kernels.native import lane_array
from sace.model.observables import Observables


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_observables_agree_with_dolfinx(dim):
    space = MeshSpace(sace.Box([1, 2, 1][:dim], 5), MPI.COMM_SELF, in_lines=True)
    u = lane_array(space.size, 4)
    u[:] = np.random.default_rng(1).normal(size=u.shape)
    point = [0.31, 0.77, 0.4][:dim]
    formulas = {
        "square": "integral(u^2)",
        "linear": "integral(u*cos(x))",
        "energy": "integral(grad(u)^2/2 + x*(1 - u^2)^2)",
        "point": f"u({str(point)[1:-1]})",
        "max": "max_norm(u)",
    }
    observables = Observables(formulas, dim)
    terms = np.zeros((len(observables.terms), 4))
    for action in Functionals(space, observables.terms).bind(u, terms):
        action()

    f, x = dolfinx.fem.Function(space.V), ufl.SpatialCoordinate(space.mesh)
    f.x.array[space.dofs] = u[:, 3]
    energy = ufl.inner(ufl.grad(f), ufl.grad(f)) / 2 + x[0] * (1 - f**2) ** 2
    expected = [
        dolfinx.fem.assemble_scalar(compile_form(integrand * ufl.dx(degree=10)))
        for integrand in (f**2, f * ufl.cos(x[0]), energy)
    ]
    place = np.pad([point], [(0, 0), (0, 3 - dim)])
    near = dolfinx.geometry.compute_collisions_points(
        dolfinx.geometry.bb_tree(space.mesh, dim), place
    )
    cell = dolfinx.geometry.compute_colliding_cells(space.mesh, near, place).array[:1]
    expected += [f.eval(place, cell).item(), abs(u[:, 3]).max()]
    np.testing.assert_allclose(observables.combine(terms)[:, 3], expected, rtol=1e-10)


@pytest.mark.parametrize(
    "terms",
    [
        ["u(0.5)"],
        ["integral(x*u)", "max_norm(u)", "integral(u)"],
        ["integral(u*u)", "integral(u)", "integral(u^2)"],
        [f"integral({k}*u)" for k in range(2, 72)],
    ],
    ids=["none", "linear", "two squares", "many"],
)
def test_terms_that_share_a_pass(terms):
    space = MeshSpace(sace.UnitInterval(6), MPI.COMM_SELF, in_lines=True)
    u, x = lane_array(space.size, 4), space.points
    u[:] = np.random.default_rng(2).normal(size=u.shape)
    u[2, 1], u[3, 2] = np.nan, -7
    observables = Observables({f"t{i}": term for i, term in enumerate(terms)}, 1)
    found, size = np.ones((len(terms), 4)), np.ones(4)
    for action in 2 * Functionals(space, observables.terms).bind(u, found, size):
        action()

    weighted = space.mass @ u
    expected = {f"integral({k}*u)": k * weighted.sum(0) for k in range(2, 72)}
    expected |= dict.fromkeys(["integral(u*u)", "integral(u^2)"], (u * weighted).sum(0))
    expected |= {"integral(u)": weighted.sum(0), "integral(x*u)": (x * weighted).sum(0)}
    expected |= {"u(0.5)": u[abs(x - 0.5).argmin()], "max_norm(u)": abs(u).max(0)}
    finite = [0, 2, 3]
    for term, values in zip(terms, found, strict=True):
        np.testing.assert_allclose(values[finite], expected[term][finite], rtol=1e-12)
    np.testing.assert_array_equal(size, abs(u).max(0))


def test_observables_and_states_as_callables():
    def run(initial, observables):
        problem = paper_problem(8)
        return sace.simulate(
            problem, initial, step=0.01, end=0.02, samples=2, observables=observables
        )

    written = run(
        G11, {"a": "integral(grad(u)^2)", "b": "tanh(integral(u*y)) + u(0.5, 0.25)*max_norm(u)"}
    )
    called = run(
        lambda x: 2 * ufl.sin(ufl.pi * x[0]) * ufl.sin(ufl.pi * x[1]),
        {
            "a": lambda u: ufl.inner(ufl.grad(u), ufl.grad(u)) * ufl.dx,
            "b": lambda u, x: (
                ufl.tanh(sace.integral(u * x[1])) + sace.point_value(0.5, 0.25) * sace.max_norm()
            ),
        },
    )
    for name in "ab":
        np.testing.assert_allclose(called.mean(name), written.mean(name), rtol=1e-12)


@pytest.mark.parametrize(
    ("observable", "hint"),
    [
        ("u^2", "inside integral"),
        (lambda u: u**2, "inside sace.integral"),
        ("u(0.5, 1.5)", "outside the domain"),
        ("u(0.5)", "takes 2 arguments"),
        ("integral(z*u)", "no z here"),
        ("integral(grad(u))", r"grad\(u\)\^2"),
    ],
)
def test_bad_observables(observable, hint):
    with pytest.raises(sace.InputError, match=f"observables.bad.*{hint}"):
        sace.simulate(
            paper_problem(4),
            bump(2),
            step=0.01,
            end=0.01,
            samples=1,
            observables={"bad": observable},
        )
