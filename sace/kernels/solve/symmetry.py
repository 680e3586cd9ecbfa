"""The mirror symmetries of a square's mesh, which cut one linear system into four smaller ones.

A field is the sum of four parts, each even or odd under each of two mirrors. A matrix that has the
symmetry does not couple them, and a quarter of the nodes describes each.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import hadamard

from sace.fem.space import Space
from sace.model.domain import Box, Domain


class Symmetry:
    """The sets of unknowns that the mirrors map onto each other, as the rows of `images`.

    Part g of a field is kept in the rows ``slots[:, g]``. Where a mirror maps a point to itself,
    the parts that are odd under it vanish: their `weights` are 0, and the others' the multiplicity.
    Without symmetry every point is a set of its own, and there is one part.
    """

    def __init__(self, space: Space, matrix: sparse.csr_array) -> None:
        """Find the symmetry of `matrix`, which is restricted to the unknowns of `space`."""
        images = _images(space) if has_mirrors(space.domain) else None
        if images is None or not _is_invariant(matrix, images):
            images = np.arange(space.unknowns.count)[:, None]
        self.images = images = images[images.argmin(axis=1) == 0]  # each set once
        self.parts: int = images.shape[1]
        keeps_the_point = images == images[:, :1]
        is_alive = keeps_the_point @ (hadamard(self.parts) < 0) == 0
        self.weights = np.where(is_alive, keeps_the_point.sum(axis=1, keepdims=True), 0.0)

        # A set has as many living parts as distinct rows. The others are written over by part 0.
        same = images[:, :, None] == images[:, None, :]
        is_distinct = ~np.tril(same, -1).any(axis=2)
        self.slots = images[:, :1].repeat(self.parts, axis=1)
        self.slots[is_alive] = images[is_distinct]

    def basis(self, part: int) -> tuple[np.ndarray, sparse.csr_array]:
        """The rows that hold a part, and the matrix from them to nodal values."""
        is_alive = self.weights[:, part] > 0
        images = self.images[is_alive]
        signs = np.tile(hadamard(self.parts, float)[part], len(images))
        columns = np.arange(len(images)).repeat(self.parts)
        shape = (self.images.max() + 1, len(images))
        return self.slots[is_alive, part], sparse.csr_array(
            (signs, (images.ravel(), columns)), shape
        )


def has_mirrors(domain: Domain) -> bool:
    """Return whether the mesh has mirrors. The boundary conditions or κ may still break them."""
    if not isinstance(domain, Box) or domain.dim == 1:
        return False
    return bool(domain.cells[0] == domain.cells[1] and domain.size[0] == domain.size[1])


def _images(space: Space) -> np.ndarray | None:
    """Return the mirror images of each unknown, or None if some images are no unknowns."""
    box, periodic = space.domain, list(space.boundary.periodic)
    assert isinstance(box, Box)
    points, cells = space.points[space.unknowns.rows], np.array(box.cells)[:, None]
    index, row_at = box.grid_index(points), box.node_grid(points)
    # In 2D the mirrors are the diagonals. Both at once turn the mesh about its centre.
    turned = cells - index
    turned[periodic] %= cells[periodic]
    swap = [1, 0, 2][: box.dim]
    places = (index, index[swap], turned[swap], turned)
    images = np.column_stack([row_at[tuple(place)] for place in places])
    return images if images.min() >= 0 else None


def _is_invariant(matrix: sparse.csr_array, images: np.ndarray) -> bool:
    """Test on one irregular field whether `matrix` has the symmetry, up to rounding."""
    field = np.cos(np.arange(len(images)) ** 2.0)
    product, scale = matrix @ field, abs(matrix) @ np.ones(len(field))
    return all(
        np.all(abs(matrix @ field[mirrored] - product[mirrored]) <= 1e-11 * scale)
        for mirrored in images.T[1:3]
    )
