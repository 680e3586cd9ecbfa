"""The right side of a step."""
