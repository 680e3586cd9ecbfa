"""Means with error bars, time averages and sample paths."""
