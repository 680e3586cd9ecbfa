"""The mirror symmetries of a square's mesh, which cut one linear system into four smaller ones.

A field is the sum of four parts, each even or odd under each of two mirrors. The mass and stiffness
matrices do not couple them, and a quarter of the nodes describes each.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import hadamard

from sace.model.domain import Box


class Symmetry:
    """`images[set]` are the points that the mirrors map onto each other.

    Part g of a field is kept in the rows ``images[:, g]``. A point on a mirror is its own image,
    and the odd part vanishes there: `weights` is 0 for a repeated image, else its multiplicity.
    On a mesh without symmetry every point is a set of its own, and there is one part.
    """

    def __init__(self, box: Box | None, points: np.ndarray) -> None:
        """`points` are the inner nodes of `box`, or without one any nodes."""
        if box and has_mirrors(box):
            self.images = _images(box, points)
        else:
            self.images = np.arange(len(points))[:, None]
        self.parts: int = self.images.shape[1]
        same = self.images[:, :, None] == self.images[:, None, :]
        is_repeat = np.tril(same, -1).any(axis=2)
        self.weights = np.where(is_repeat, 0.0, same.sum(axis=2))

    def basis(self, part: int) -> tuple[np.ndarray, sparse.csr_array]:
        """The rows that hold a part, and the matrix from them to nodal values."""
        images = self.images[self.weights[:, part] > 0]
        signs = np.tile(hadamard(self.parts, float)[part], len(images))
        columns = np.arange(len(images)).repeat(self.parts)
        shape = (self.images.max() + 1, len(images))
        return images[:, part], sparse.csr_array((signs, (images.ravel(), columns)), shape)


def has_mirrors(box: Box) -> bool:
    return box.dim > 1 and box.cells[0] == box.cells[1] and box.size[0] == box.size[1]


def _images(box: Box, points: np.ndarray) -> np.ndarray:
    index, row_at = box.grid_index(points), box.node_grid(points)
    # In 2D the mirrors are the diagonals. Both at once turn the mesh about its centre.
    turned = np.array(box.cells)[:, None] - index
    swap = [1, 0, 2][: box.dim]
    places = (index, index[swap], turned[swap], turned)
    images = np.column_stack([row_at[tuple(place)] for place in places])
    is_first_of_its_set = images.argmin(axis=1) == 0
    return images[is_first_of_its_set]
