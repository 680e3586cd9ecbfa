"""An expectation to a tolerance, by multilevel Monte Carlo."""
