"""A report on a problem before it is run."""
