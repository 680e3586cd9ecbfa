"""A simulation, and the rate at which coupled paths merge."""
