"""Meshes on one core: a 3D batch beside plain DOLFINx, and Matérn noise beside sines."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from mpi4py import MPI

import gmsh
import numpy as np
from petsc4py import PETSc
from phase_field import EQUATION, timed
from plain_loop import PlainStep

import sace
from sace.output.tables import aligned

STEP = 2**-8
NOISES = {
    "4 sines": sace.SineNoise(2, "(k^2 + l^2)^-2"),
    "ℓ = 0.1, ν = 1": sace.MaternNoise(0.1, 1),
    "ℓ = 0.1, ν = 1/2": sace.MaternNoise(0.1, 0.5),
}


def round_mesh(dim: int, h: float, path: Path) -> Path:
    """A disk or a ball of radius 1."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    gmsh.option.setNumber("Mesh.Binary", 1)
    shapes = gmsh.model.occ
    shapes.addSphere(0, 0, 0, 1) if dim == 3 else shapes.addDisk(0, 0, 0, 1, 1)
    shapes.synchronize()
    gmsh.model.mesh.generate(dim)
    gmsh.write(str(path))
    gmsh.finalize()
    return path


def plain_loop(problem: sace.Problem, preconditioner: str):
    """Gives a call for its ns a node and step. It has sace's tolerance, warm start and no noise."""
    space = problem.mesh_space(MPI.COMM_SELF, in_lines=False)
    plain = PlainStep(problem.equation, space, STEP, 1)
    plain.ksp.getPC().setType(preconditioner)
    if preconditioner == "cholesky":
        plain.ksp.getPC().setFactorSolverType("mumps")
    else:
        plain.ksp.setType("cg")
        plain.ksp.setTolerances(rtol=1e-11)
        plain.ksp.setInitialGuessNonzero(True)
    x = space.points[plain.rows, :1]
    u, increment = 0.3 * np.sin(2 * np.pi * x) * ~space.unknowns.is_fixed[plain.rows, None], 0 * x
    plain.advance(u, increment)

    def nanoseconds() -> float:
        start = time.perf_counter()
        for _ in range(4):
            plain.advance(u, increment)
        return 1e9 * (time.perf_counter() - start) / 4 / space.size

    return nanoseconds


def in_3d(path: Path, rounds: int) -> None:
    noise = sace.SineNoise(4, "(1 + k^2 + l^2 + m^2)^-3")
    problem = sace.Problem(sace.Mesh(path), sace.AllenCahn(0.25, 2), noise)
    kinds = [
        "jacobi",
        "icc",
        "gamg",
        "cholesky",
        *["hypre"] * PETSc.Sys.hasExternalPackage("hypre"),
    ]
    contenders = {kind: plain_loop(problem, kind) for kind in kinds}
    contenders["sace"] = lambda: timed(problem, 32, 24, STEP).nanoseconds
    times = np.median([[run() for run in contenders.values()] for _ in range(rounds)], axis=0)
    rows = [
        [name, f"{t:,.0f}", f"{t / times[-1]:.1f}×"]
        for name, t in zip(contenders, times, strict=True)
    ]
    print(f"A ball of {problem.domain.num_nodes:,} nodes, in ns a node and step")
    print(aligned([["solver", "time", "over sace's"], *rows]), "\n", flush=True)


def with_matern(path: Path, rounds: int) -> None:
    mesh = sace.Mesh(path)
    steps = max(4 * 10**6 // mesh.num_nodes, 32)
    problems = [sace.Problem(mesh, EQUATION, noise) for noise in NOISES.values()]
    times = [[timed(problem, 32, steps).nanoseconds for problem in problems] for _ in range(rounds)]
    medians = np.median(times, axis=0)
    rows = [
        [name, str(problem.describe()["noise"]["modes"]), f"{t:.1f}", f"{t / medians[0]:.1f}×"]
        for name, problem, t in zip(NOISES, problems, medians, strict=True)
    ]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"A disk of {mesh.num_nodes:,} nodes, in at most {peak / 1e9:.2f} GB")
    print(aligned([["noise", "modes", "ns a node and step", "over the sines'"], *rows]), "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--disk", type=Path, help="only the noises, on this mesh")
    flags = parser.parse_args()
    if flags.disk:
        with_matern(flags.disk, flags.rounds)
    else:
        with tempfile.TemporaryDirectory() as folder:
            for h in (0.0135, 0.00427):  # each in a process of its own, for its peak of memory
                disk = round_mesh(2, h, Path(folder, "disk.msh"))
                words = [sys.executable, __file__, "--disk", disk, "--rounds", str(flags.rounds)]
                subprocess.run(words, check=True)
            in_3d(round_mesh(3, 0.0319, Path(folder, "ball.msh")), flags.rounds)
