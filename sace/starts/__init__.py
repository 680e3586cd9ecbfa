"""Initial states beyond formulas: random ones, arrays and stored fields."""
