"""Simulation, ergodicity, convergence and estimation. Each study returns a plain result."""
