"""The solve of a step: a Cholesky factor that serves all lanes at once, behind a PETSc KSP."""
