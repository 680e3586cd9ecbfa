"""What does not depend on the solution: coefficients, and the data of walls."""
