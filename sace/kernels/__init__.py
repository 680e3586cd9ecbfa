"""All the C, and the Python that generates, compiles and binds it.

Kernels work on lanes: many paths side by side in memory. There is a folder for each part of a step.
They take their tables from a `Space`, and import nothing of FEniCSx themselves.
"""
