"""The P1 space on FEniCSx: its unknowns, matrices, solvers, projections and eigenpairs."""

from mpi4py import MPI  # noqa: F401  (the DOLFINx wheel needs MPI loaded first)
