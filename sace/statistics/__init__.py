"""Estimators and their errors. They see arrays of numbers, and nothing of meshes or ranks."""
