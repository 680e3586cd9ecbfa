"""A quadrature rule on all the simplices of a brick, as the tables of load.c."""

from typing import NamedTuple

import numpy as np

from sace.fem import brick
from sace.kernels.codegen import c_table
from sace.kernels.native import defines

_MOST_UNROLLED = 24  # points


class BrickRule(NamedTuple):
    """Each has a row for each point, for a brick of volume 1."""

    shape: np.ndarray
    """The corners' basis functions."""
    test: np.ndarray
    """The share of the integrand's value that each corner gets."""
    low_ends: np.ndarray
    """Those of the edges of the point's simplex."""

    def merged(self) -> "BrickRule":
        """With one point for those that coincide. That does not do for derivatives, which jump."""
        _, first, same = np.unique(
            self.shape.round(14), axis=0, return_index=True, return_inverse=True
        )
        test = np.zeros((len(first), self.test.shape[1]))
        np.add.at(test, same.ravel(), self.test)
        return BrickRule(self.shape[first], test, self.low_ends[first])

    def totalled(self) -> "BrickRule":
        """Corner 0 gets all."""
        test = np.zeros_like(self.test)
        test[:, 0] = self.test.sum(axis=1)
        return self._replace(test=test)

    def along_edges(self, axis: int) -> "BrickRule":
        """Each simplex gives all to the start of its edge along `axis`."""
        is_start = self.low_ends[:, axis, None] == np.arange(self.test.shape[1])
        return self._replace(test=is_start * self.test.sum(axis=1, keepdims=True))

    def source(self, is_short: bool) -> str:
        """Only an integrand that `is_short` is worth compiling for every point."""
        points, dim = self.low_ends.shape
        unrolls = is_short and points <= _MOST_UNROLLED
        at_once = next(n for n in ((4, 5, 3, 2, 1) if unrolls else (2, 1)) if points % n == 0)
        return (
            defines(POINTS=points, UNROLLS=unrolls, AT_ONCE=at_once)
            + c_table("SHAPE", self.shape)
            + c_table("TEST", self.test)
            + c_table("OFFSET", self.shape @ brick.corners(dim))
            + c_table("LOW_END", self.low_ends)
        )


def on_brick(rule: tuple[np.ndarray, np.ndarray]) -> BrickRule:
    """From barycentric points and their weights."""
    basis, weights = rule
    dim = basis.shape[1] - 1
    shape = np.concatenate([basis @ np.eye(2**dim)[own] for own in brick.simplices(dim)])
    test = np.resize(weights, len(shape))[:, None] * shape
    return BrickRule(shape, test, brick.low_ends(dim).repeat(len(weights), axis=0))
