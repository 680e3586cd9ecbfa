"""One time step: its UFL forms, the two assemblers of its load, and its stability."""
