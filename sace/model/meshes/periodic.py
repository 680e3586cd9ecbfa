"""Match the facets of a mesh's periodic sides with each other."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sace.model.simplices import lowest_linked, places_in


class Seams(NamedTuple):
    sources: np.ndarray
    """For each node, the lowest of those that are joined with it."""
    unmatched: np.ndarray
    """The facets that have no partner."""
    motions: list[np.ndarray]
    """Those of the motions that join any facets."""


def join(points: np.ndarray, facets: np.ndarray, motions: Sequence[np.ndarray]) -> Seams:
    """Join the `facets`, sorted rows of nodes, that one of the `motions` takes to each other.

    The `points` have three coordinates, and a motion is an affine map as a 4 × 4 matrix.
    """
    nodes = np.unique(facets)
    is_free, pairs, used = np.ones(len(facets), bool), [np.empty((0, 2), int)], []
    for motion, partners in zip(motions, _partners(points, nodes, motions), strict=True):
        others = places_in(facets, np.sort(partners[facets]))
        own = np.flatnonzero((others >= 0) & (others != np.arange(len(facets))) & is_free)
        own = own[is_free[others[own]]]
        if len(own):
            is_free[own] = is_free[others[own]] = False
            pairs.append(np.column_stack([facets[own].ravel(), partners[facets[own]].ravel()]))
            used.append(motion)
    return Seams(lowest_linked(np.concatenate(pairs), len(points)), facets[is_free], used)


def twins(points: np.ndarray, nodes: np.ndarray, motions: Sequence[np.ndarray]) -> np.ndarray:
    """Return for each point the lowest of the `nodes` with which a periodic side may join it."""
    across = map(shift, np.diag(np.ptp(points[nodes], axis=0)))
    tables = _partners(points, nodes, [*motions, *across])
    pairs = np.concatenate([np.column_stack([nodes, table[nodes]]) for table in tables])
    return lowest_linked(pairs[pairs[:, 1] >= 0], len(points))


def _partners(
    points: np.ndarray, nodes: np.ndarray, motions: Sequence[np.ndarray]
) -> Iterator[np.ndarray]:
    """For each motion, yield the one of the `nodes` that each of them is taken to, or −1."""
    from scipy.spatial import KDTree  # slow to import

    tree = KDTree(points[nodes])
    gaps = tree.query(points[nodes], [2])[0]
    extent = np.ptp(points[nodes], axis=0).max()
    slack = min(1e-3 * gaps.min(), 1e-6 * extent)
    for motion in motions:
        distances, nearest = tree.query(points[nodes] @ motion[:3, :3].T + motion[:3, 3])
        partners = np.full(len(points), -1)
        partners[nodes] = np.where(distances < slack, nodes[nearest], -1)
        yield partners


def shift(by: np.ndarray) -> np.ndarray:
    motion = np.eye(4)
    motion[:3, 3] = by
    return motion
