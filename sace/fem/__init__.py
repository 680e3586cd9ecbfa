"""The P1 space on a domain: its matrices, solvers, projections and functionals."""

from mpi4py import MPI  # noqa: F401  (the DOLFINx wheel needs MPI loaded first)
