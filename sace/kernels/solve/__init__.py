"""The solve of a time step: a Cholesky factor that serves all lanes behind a PETSc KSP."""
