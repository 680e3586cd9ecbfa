"""Reduce fields to numbers."""
