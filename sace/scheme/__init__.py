"""A problem, and the methods that step it in time."""
