"""Kernels for one path on a box. Their lanes are neighbours along x, and they need no mesh."""
