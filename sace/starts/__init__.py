"""Initial conditions beyond formulas: random ones, arrays and stored fields."""
