"""Whether some cells resolve a function that users give, judged by a far finer quadrature.

The cells are bisected wherever bounds on the function show a jump, a peak or an oscillation. So a
narrow feature is found even if no first sample comes near it.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from sace.fem.rules import rule
from sace.fem.telling_cells import Cells, Function
from sace.model.data import inward

_ROUNDS, _AT_ONCE, _MOST_PIECES = 60, 1024, 4096
_ACCURACY = 2e-4  # of the integral of the function's magnitude
_DEGREE = 4  # of the rule on each piece
_SCALES = np.array([1 - 1e-9, 1 / 3, 1 / 9])
"""The scales of the boxes around a piece's centre. The first is clear of a jump along its side."""


class _Pieces(NamedTuple):
    cell: np.ndarray
    corners: np.ndarray
    """The corners, in the barycentric coordinates of the piece's cell."""
    share: np.ndarray
    """The piece's share of its cell's measure."""

    def only(self, chosen: np.ndarray) -> "_Pieces":
        return _Pieces(*(part[chosen] for part in self))

    def joined(self, other: "_Pieces") -> "_Pieces":
        return _Pieces(*map(np.concatenate, zip(self, other, strict=True)))


class Misreading(NamedTuple):
    """How wrongly a rule reads a function, on the cells where that is not smooth."""

    share: float
    """The error, as a share of the integral of the function's magnitude."""
    share_of_detail: float
    """The error, as a share of the integral of |function − median|, which ignores a background."""
    place: np.ndarray
    """The centre of the worst cell."""


class Resolution:
    """How well `cells` resolve a `function`. Values that are not finite count as 0."""

    @np.errstate(all="ignore")
    def __init__(self, function: Function, cells: Cells) -> None:
        self._function, self._cells, self._measures = function, cells, cells.measures
        count, corners = len(cells.counts), cells.dim + 1
        uncut = _Pieces(np.arange(count), np.tile(np.eye(corners), (count, 1, 1)), np.ones(count))
        self._variations, self._is_rough = self._roughness(uncut)
        pieces = self._bisected(uncut)

        basis, weights = rule(cells.dim, _DEGREE)
        self._cell, self._barycentric = pieces.cell, basis @ pieces.corners
        self._weights = pieces.share[:, None] * weights / weights.sum()
        self._points = self._barycentric @ cells.corners[pieces.cell]
        self._values = self._at(self._points)

    def _at(self, points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._function.at(points), copy=False, posinf=0, neginf=0)

    def _roughness(self, pieces: _Pieces) -> tuple[np.ndarray, np.ndarray]:
        """Return each piece's variation, and whether the function is rough on it.

        A smooth function varies 3 times less in a box a third as wide, and 9 times at an extremum.
        """
        corners = pieces.corners @ self._cells.corners[pieces.cell]
        low, high = corners.min(axis=1), corners.max(axis=1)
        centres, reach = (low + high) / 2, _SCALES[:, None, None] * (high - low) / 2
        boxes = (np.concatenate(centres + side * reach) for side in (-1, 1))
        variations = self._function.variation(*boxes).reshape(len(_SCALES), -1)
        outer, inner = variations[:-1], variations[1:]
        is_smooth = np.all((outer >= 2 * inner) & (outer <= 12 * inner), axis=0)
        return variations[0], ~is_smooth

    def _bisected(self, pieces: _Pieces) -> _Pieces:
        """Bisect the `pieces`, first those on which the integral is the most in doubt."""
        doubts = self._measures * self._variations * self._is_rough
        sizes = self._sizes(pieces)
        most = len(pieces.cell) + _MOST_PIECES
        for _ in range(_ROUNDS):
            if doubts.sum() <= _ACCURACY * sizes.sum() or len(doubts) >= most:
                break
            worst = np.argsort(-doubts, kind="stable")[:_AT_ONCE]
            is_halved = np.zeros(len(doubts), bool)
            is_halved[worst] = doubts[worst] > doubts[worst[0]] / 16
            halves = self._halves(pieces.only(is_halved))
            variations, is_rough = self._roughness(halves)
            new_doubts = self._measures[halves.cell] * halves.share * variations * is_rough
            pieces = pieces.only(~is_halved).joined(halves)
            doubts = np.r_[doubts[~is_halved], new_doubts]
            sizes = np.r_[sizes[~is_halved], self._sizes(halves)]
        return pieces

    def _sizes(self, pieces: _Pieces) -> np.ndarray:
        centres = pieces.corners.mean(axis=1, keepdims=True) @ self._cells.corners[pieces.cell]
        return self._measures[pieces.cell] * pieces.share * abs(self._at(centres[:, 0]))

    def _halves(self, pieces: _Pieces) -> _Pieces:
        """Cut each of the `pieces` through the middle of its longest edge."""
        edges = np.array(list(itertools.combinations(range(self._cells.dim + 1), 2)))
        points = pieces.corners @ self._cells.corners[pieces.cell]
        lengths = np.square(points[:, edges[:, 0]] - points[:, edges[:, 1]]).sum(axis=2)
        each, (a, b) = np.arange(len(lengths)), edges[lengths.argmax(axis=1)].T
        first, second = pieces.corners.copy(), pieces.corners.copy()
        first[each, a] = second[each, b] = (first[each, a] + first[each, b]) / 2
        halves = np.concatenate([first, second])
        return _Pieces(np.tile(pieces.cell, 2), halves, np.tile(pieces.share / 2, 2))

    def _means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean on each cell of the `values` at the fine rule's points."""
        return np.bincount(self._cell, np.sum(self._weights * values, axis=1))

    def _integral(self, values: np.ndarray) -> float:
        return float(self._measures @ self._means(values))

    def points_of(self, basis: np.ndarray) -> np.ndarray:
        return inward(basis, self._function.formula) @ self._cells.corners

    def means_by(self, basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the function's mean on each cell, by the rule with these barycentric points."""
        return self._at(self.points_of(basis)) @ (weights / weights.sum())

    def integral_by(self, degree: int) -> float:
        return float(self._measures @ self.means_by(*rule(self._cells.dim, degree)))

    @functools.cached_property
    def integral(self) -> float:
        return self._integral(self._values)

    @functools.cached_property
    def size(self) -> float:
        """The integral of the function's magnitude."""
        return self._integral(abs(self._values))

    @functools.cached_property
    def _detail(self) -> np.ndarray:
        means = self._means(self._values)
        median = np.quantile(means, 0.5, weights=self._measures, method="inverted_cdf")
        return abs(self._values - median)

    @property
    def peak(self) -> np.ndarray:
        """The point at which the function is furthest from its median."""
        return self._points.reshape(self._values.size, -1)[self._detail.argmax()]

    @property
    def lost(self) -> float:
        """The squared L2 norm of what nodal values miss, as a share of the function's."""
        nodal = self._at(self.points_of(np.eye(self._cells.dim + 1)))[self._cell]
        between = (self._barycentric @ nodal[:, :, None])[:, :, 0]
        missed, square = map(self._integral, ((self._values - between) ** 2, self._values**2))
        return missed / square if square else float(missed > 0)

    def misreading(self, means: np.ndarray, tolerance: float = np.inf) -> Misreading:
        """Return the error of a run that takes these `means` for the cells.

        Smooth cells are left out, since their error shows on a coarser mesh, unless it exceeds the
        relative `tolerance`. So are cells with a pole at a corner, as 1/x has on an axis.
        """
        errors = means - self._means(self._values)
        reads_beyond = abs(errors) > self._variations + 1e-9 * abs(means)  # across a jump
        has_values = np.isfinite(self._function.at(self._cells.corners)).all(axis=1)
        counts = self._is_rough | reads_beyond | (abs(errors) / tolerance > abs(means))
        errors *= self._measures * (counts & has_values)
        # Errors of both signs along a jump cancel, and those of a fast oscillation may not.
        error = max(abs(errors.sum()), abs(errors).sum() / 4)
        place = self._cells.corners[abs(errors / self._cells.counts).argmax()].mean(axis=0)
        if not error:
            return Misreading(0.0, 0.0, place)
        sizes = (self.size, self._integral(self._detail))
        share, share_of_detail = (float(error / max(size, error)) for size in sizes)
        return Misreading(share, share_of_detail, place)
