"""The right-hand side of a time step."""
