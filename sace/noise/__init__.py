"""Wiener paths as pure functions of (seed, sample, step, mode), and their values on a mesh."""
