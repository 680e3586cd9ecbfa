"""One equation twice: as a WeakForm with Functions and tags, and as formulas.

As a program under mpirun, it runs the WeakForm in several layouts for the MPI tests.
"""

import sys
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

import sace

RUN = {"step": 2**-6, "end": 2**-4, "samples": 3, "error_check": False}
START = "x*(2 - x)"


def parts(dim, comm=MPI.COMM_SELF):
    """The box is [0, 2] along x. Cells have the tag 7 for x > 1; the ends have 1 and 2."""
    corners, cells = [[0] * dim, [2, 1, 1][:dim]], [4, 2, 2][:dim]
    if dim == 1:
        mesh = dolfinx.mesh.create_interval(comm, 8, [0, 2])
    else:
        create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
        mesh = create(comm, np.array(corners, float), cells)
    ends = [dolfinx.mesh.locate_entities(mesh, dim - 1, lambda x, a=a: x[0] == a) for a in (0, 2)]
    order, numbers = np.argsort(np.concatenate(ends)), np.repeat([1, 2], list(map(len, ends)))
    facets = np.concatenate(ends)[order]
    facet_tags = dolfinx.mesh.meshtags(mesh, dim - 1, facets, numbers[order].astype(np.int32))
    right = dolfinx.mesh.locate_entities(mesh, dim, lambda x: x[0] >= 1)

    def function(element, values):
        made = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
        made.interpolate(values)
        return made

    u = function(("Lagrange", 1), lambda x: x[0])
    return SimpleNamespace(
        mesh=mesh,
        domain=sace.Mesh(mesh, parts=facet_tags),
        u=u,
        w=ufl.TrialFunction(u.function_space),
        v=ufl.TestFunction(u.function_space),
        x=ufl.SpatialCoordinate(mesh),
        t=dolfinx.fem.Constant(mesh, 5.0),
        leak=dolfinx.fem.Constant(mesh, 2.0),
        kappa=function(("DG", 0), lambda x: np.where(x[0] < 1, 1, 0.25)),
        source=function(("Lagrange", 3), lambda x: x[0] ** 3 - x[dim - 1]),
        wind=function(("Lagrange", 1, (dim,)), lambda x: np.eye(dim, 1) * (1 + x[0]) / 4),
        dx=ufl.Measure("dx", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, dim, right, 7)),
        ds=ufl.Measure("ds", mesh, subdomain_data=facet_tags),
    )


def problems(dim, comm=MPI.COMM_SELF, refine=0, calculus="ito", q=0, **choices):
    """Return the WeakForm's problem and observables, and then those in formulas."""
    p = parts(dim, comm)
    u, w, v, dx, ds = p.u, p.w, p.v, p.dx, p.ds
    form = sace.WeakForm(
        u,
        implicit=p.kappa * ufl.dot(ufl.grad(w), ufl.grad(v)) * dx + p.leak * w * v * ds(2),
        explicit=(p.source - u**3 - ufl.dot(p.wind, ufl.grad(u))) * v * dx(degree=12)
        + p.t * u * v * dx(7, degree=12)
        + 3 * v * ds(2),
        noise=(1 + p.x[0] * u) * w * v * dx,
        time=p.t,
        calculus=calculus,
        taming_exponent=q,
    )
    drift = f"x^3 - {'xyz'[dim - 1]} - u^3 - (1 + x)/4*ux + where(x > 1, t, 0)*u"
    kappa = "where(x < 1, 1, 0.25)"
    equation = sace.Equation(
        drift, "1 + x*u", diffusivity=kappa, calculus=calculus, taming_exponent=q
    )
    domain, noise = p.domain.refined(refine), sace.ModalNoise(["1", "x"], [0.5, 0.1])
    left, robin = {1: {"value": "t"}}, {2: {"flux": 3, "robin": 2}, "all": "neumann"}
    own = {
        "energy": p.kappa * ufl.grad(u) ** 2 * dx,
        "right": p.t * u * dx(7),
        "l2": "integral(u^2)",
    }
    texts = {"energy": f"integral({kappa}*grad(u)^2)", "right": "integral(where(x > 1, t, 0)*u)"}
    stated = sace.Problem(
        domain, equation, noise, boundary=left | robin, quadrature_degree=12, **choices
    )
    return (sace.Problem(domain, form, noise, boundary=left, **choices), own), (stated, own | texts)


if __name__ == "__main__":
    sace.Result.plot = lambda *_: None
    world = MPI.COMM_WORLD
    with sace.exit_on_error():
        for dim in map(int, sys.argv[2:]):
            (problem, observables), _ = problems(dim, world, refine=1)
            for split in (1, world.size):
                folder = Path(sys.argv[1]) / f"{dim}-{split}"
                how = {"output": folder, "ranks_per_sample": split, "paths": 1}
                sace.simulate(problem, START, observables=observables, **RUN, **how)
