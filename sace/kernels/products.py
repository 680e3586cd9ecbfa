"""Products with a small matrix, for each line or plane of a grid.

They are our own for speed: BLAS copies its operands first, which here takes half of its time.
"""

import functools

import numpy as np

from sace.kernels.native import bind, defines, library, start, strides
from sace.runtime.action import Action

_CACHED = 1 << 15  # numbers of the right factor; for more, BLAS's copies pay


def bind_product(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> Action:
    """Bind `np.matmul`, for matrices or stacks of them that are all real or all complex."""
    is_complex = np.iscomplexobj(out)
    terms, columns = a.shape[-1], out.shape[-1] * (1 + is_complex)
    has_gaps = any(array.strides[-1] != array.itemsize for array in (a, b, out))
    if columns < 8 or terms * columns > _CACHED or has_gaps:
        return functools.partial(np.matmul, a, b, out)
    count = len(out) if out.ndim == 3 else 1
    stacks = [np.broadcast_to(array, (count, *array.shape[-2:])) for array in (a, b, out)]
    steps = np.array([strides(stack)[:2] for stack in stacks])
    kernel = library("products.c", 8, defines(COMPLEX=is_complex, NARROW=columns == 8)).multiply
    return bind(kernel, count, out.shape[-2], terms, columns, steps, *map(start, (a, b, out)))
