"""PETSc's own solvers for a batch on a distributed mesh, beside sace's. Run it under mpirun."""

import argparse
import contextlib
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

import sace
from sace.backends.batched import BATCHED, BATCHED_ITERATING
from sace.fem.linear_system import LinearSystem
from sace.kernels.native import lane_array
from sace.output.tables import aligned

STEP = 2**-8
OPTIONS = {
    "CG, Jacobi": {"ksp_type": "cg", "pc_type": "jacobi"},
    "CG, block ICC": {"ksp_type": "cg", "pc_type": "bjacobi", "sub_pc_type": "icc"},
    "CG, GAMG": {"ksp_type": "cg", "pc_type": "gamg"},
    "MUMPS": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
}


def by_petsc(space, load: np.ndarray, options: dict[str, str]):
    """KSPMatSolve, with sace's tolerance."""
    matrix = LinearSystem(space).matrix(space.step_mass_form + STEP * space.stiffness_form)
    ksp = PETSc.KSP().create(space.comm)
    ksp.setOptionsPrefix(f"{options['pc_type']}_")  # so that no other solver heeds them
    for name, value in options.items():
        PETSc.Options(ksp.getOptionsPrefix())[name] = value
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=1e-11)
    ksp.setFromOptions()
    ksp.setUp()
    shape = ((space.owned, None), (None, load.shape[1]))
    b, x = (PETSc.Mat().createDense(shape, comm=space.comm).setUp() for _ in range(2))
    b.getDenseArray()[space.dofs[: space.owned]] = load[: space.owned]
    b.assemble()
    x.assemble()
    return lambda: ksp.matSolve(b, x)


def by_sace(space, load: np.ndarray, backend, resources):
    out = lane_array(*load.shape)
    solve = backend.solver(space, STEP, "").bind(load, out, resources)
    return lambda: (out.fill(0), solve())


def main(path: Path, lanes: int, only: list[str] | None) -> None:
    comm = MPI.COMM_WORLD
    problem = sace.Problem(sace.Mesh(path), sace.Equation(0))
    space = BATCHED.space(problem, comm)
    load = lane_array(space.size, lanes)
    load[:] = np.cos(np.outer(space.points[:, 0], 1 + np.arange(lanes)))
    space.unknowns.constrain(load)
    rows = [["solver", "set-up, s", "ns a node and path"]]
    with contextlib.ExitStack() as resources:
        makers = {name: (by_petsc, options) for name, options in OPTIONS.items()}
        makers["sace, CG"] = (by_sace, BATCHED_ITERATING, resources)
        makers["sace, Cholesky"] = (by_sace, BATCHED, resources)
        for name in only or makers:
            make, *how = makers[name]
            start = time.perf_counter()
            solve = make(space, load, *how)
            set_up = time.perf_counter() - start
            times = []
            for _ in range(2):  # the first solve warms up
                start = time.perf_counter()
                solve()
                times.append(comm.allreduce(time.perf_counter() - start, MPI.MAX))
            each = 1e9 * min(times) / lanes / problem.domain.num_nodes
            rows.append([name, f"{set_up:.1f}", f"{each:,.0f}"])
    sace.print_once(f"{problem.domain.num_nodes:,} nodes, {lanes} paths, {comm.size} ranks")
    sace.print_once(aligned(rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", type=Path, help="a mesh file, such as distributed.py keeps")
    parser.add_argument("--lanes", type=int, default=16)
    parser.add_argument("--only", nargs="+", help="the names of the solvers to time")
    flags = parser.parse_args()
    main(flags.mesh, flags.lanes, flags.only)
