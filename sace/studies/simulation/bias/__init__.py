"""Error bars for the step and the mesh, from coarser runs on the same Wiener paths."""
