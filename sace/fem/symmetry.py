"""The mirror symmetries of a square's mesh, which cut one linear system into four smaller ones.

A field is the sum of four parts, each even or odd under each of two mirrors. The mass and stiffness
matrices do not couple them, and a quarter of the nodes describes each.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import hadamard

from sace.model.domain import Box, Domain


class Symmetry:
    """`images[set]` are the points that the mirrors map onto each other.

    Part g of a field is kept in the rows ``images[:, g]``. A point on a mirror is its own image,
    and the odd part vanishes there: `weights` is 0 for a repeated image, else its multiplicity.
    On a mesh without symmetry every point is a set of its own, and there is one part.
    """

    def __init__(self, domain: Domain, points: np.ndarray) -> None:
        self.images = _images(domain, points)
        self.parts: int = self.images.shape[1]
        same = self.images[:, :, None] == self.images[:, None, :]
        self.weights = same.sum(axis=2, dtype=float) * ~np.tril(same, -1).any(axis=2)

    def basis(self, part: int) -> tuple[np.ndarray, sparse.csr_array]:
        """The rows that hold a part, and the matrix from them to nodal values."""
        images = self.images[self.weights[:, part] > 0]
        signs = np.tile(hadamard(self.parts, float)[part], len(images))
        entries = (signs, (images.ravel(), np.arange(len(images)).repeat(self.parts)))
        return images[:, part], sparse.csr_array(entries, (self.images.max() + 1, len(images)))


def _images(domain: Domain, points: np.ndarray) -> np.ndarray:
    if not has_mirrors(domain):
        return np.arange(len(points))[:, None]
    assert isinstance(domain, Box)
    index, number = domain.grid_index(points), domain.node_grid(points)
    # In 2D the mirrors are the diagonals. Both at once turn the mesh about its centre.
    swap, turned = [1, 0, 2][: domain.dim], np.array(domain.cells)[:, None] - index
    images = np.column_stack([number[*i] for i in (index, index[swap], turned[swap], turned)])
    return images[images.argmin(axis=1) == 0]


def has_mirrors(domain: Domain) -> bool:
    if not isinstance(domain, Box) or domain.dim == 1:
        return False
    return domain.cells[0] == domain.cells[1] and domain.size[0] == domain.size[1]
