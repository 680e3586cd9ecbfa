"""Error bars for the time step and the mesh, from coarser runs on the same Wiener paths."""
