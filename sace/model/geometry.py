"""What follows from a domain and its boundary alone, with no finite element space."""

import math

import numpy as np
from scipy import sparse

from sace.model.boundary import Boundary, Side
from sace.model.domain import Box, Domain
from sace.model.expression import ZERO
from sace.model.mesh import Mesh

_SAMPLES = 4096


def sample_points(domain: Domain) -> np.ndarray:
    """Some thousand nodes at most, from all over the domain, on which to judge a formula."""
    if isinstance(domain, Mesh):
        nodes = domain.unrefined().nodes()
        return nodes[:: math.ceil(len(nodes) / _SAMPLES)]
    assert isinstance(domain, Box)
    most = round(_SAMPLES ** (1 / domain.dim))
    return domain.with_cells([min(n, most) for n in domain.cells]).nodes()


def sample_points_on(box: Box, side: Side) -> np.ndarray:
    """Return the `sample_points`, moved onto a `side`."""
    points = sample_points(box)
    points[:, side.axis] = box.origin[side.axis] + side.end * box.size[side.axis]
    return points


def source_numbers(
    domain: Domain, boundary: Boundary, points: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    """Return the numbers of the nodes that those with these `points` and `ids` repeat."""
    if isinstance(domain, Mesh):
        return boundary.seams(domain).sources[ids] if boundary.joined else ids
    assert isinstance(domain, Box)
    return node_numbers(domain, domain.grid_index(wrapped(domain, boundary, points)))


def wrapped(domain: Domain, boundary: Boundary, points: np.ndarray) -> np.ndarray:
    """Move those of a box's `points` that lie at the high end of a periodic axis to its low end."""
    moved = points.copy()
    for axis in boundary.periodic:
        high_end = domain.origin[axis] + domain.size[axis] - domain.spacing[axis] / 2
        moved[points[:, axis] > high_end, axis] = domain.origin[axis]
    return moved


def node_numbers(box: Box, index: np.ndarray) -> np.ndarray:
    """The places in `Box.nodes` of the grid positions `index`, which is shaped (axis, node)."""
    return np.ravel_multi_index(tuple(index), [n + 1 for n in box.cells], order="F")


def grid_evaluation(box: Box, points: np.ndarray) -> sparse.csr_array:
    """The matrix from the values at `Box.nodes` to those of their P1 function at `points`."""
    place = (points - box.origin) / box.spacing
    place = np.where(abs(place - place.round()) < 1e-9, place.round(), place)
    corner = np.clip(np.floor(place), 0, np.subtract(box.cells, 1)).astype(int)
    # The simplex of a point goes from the lowest corner along the axes, by falling fraction.
    order = np.argsort(corner - place, axis=1)
    fractions = np.take_along_axis(place - corner, order, axis=1)
    weights = -np.diff(fractions, axis=1, prepend=1, append=0)
    nodes = [node_numbers(box, corner.T)]
    for axis in order.T:
        corner[np.arange(len(points)), axis] += 1
        nodes.append(node_numbers(box, corner.T))
    rows = np.arange(len(points)).repeat(box.dim + 1)
    entries = (weights.ravel(), (rows, np.column_stack(nodes).ravel()))
    matrix = sparse.csr_array(entries, shape=(len(points), box.num_nodes))
    matrix.eliminate_zeros()
    return matrix


def least_eigenvalue(domain: Domain, boundary: Boundary, diffusivity: float) -> float:
    """A lower bound on λ1 of −∇·(κ ∇u), where κ is `diffusivity` or more.

    It is exact on a box, if κ and the coefficients of Robin conditions are constant.
    """
    if not domain.is_cartesian:
        return 0.0
    if boundary.is_fixed:
        return diffusivity * domain.box_eigenvalue
    if boundary.is_closed or not isinstance(domain, Box):
        return 0.0
    total = 0.0
    for axis, length in enumerate(domain.size):
        leaks = [_leak(domain, boundary, Side(axis, end)) * length / diffusivity for end in (0, 1)]
        total += (_lowest_phase(*leaks) / length) ** 2
    return float(diffusivity * total)


def _leak(box: Box, boundary: Boundary, side: Side) -> float:
    """Return the least Robin coefficient on a side. A Dirichlet condition counts as infinity."""
    condition = boundary.on(side)
    if condition and condition.is_dirichlet:
        return math.inf
    if condition is None or condition.robin == ZERO:
        return 0.0
    return float(np.fmax(condition.robin.at(sample_points_on(box, side)), 0).min())


def _lowest_phase(low: float, high: float) -> float:
    """The least ω with u'' = −ω² u on (0, 1), u' = `low` u at 0, and u' = −`high` u at 1."""
    if low == high == 0:
        return 0.0
    from scipy.optimize import brentq  # slow to import, and seldom needed

    def excess(phase: float) -> float:
        return phase - math.atan2(low, phase) - math.atan2(high, phase)

    return brentq(excess, 1e-300, 4, xtol=1e-300, rtol=1e-14, maxiter=2000)
