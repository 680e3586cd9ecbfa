"""Test that some forces are those of an energy, and find the factor on each."""

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from sace.model.expression import Expr
from sace.model.systems.balance import Balance
from sace.runtime.errors import InputError
from sace.studies.saddle.flow import refuse
from sace.studies.saddle.landscape import Landscape

_EQUAL = 1e-6


def _wiggles(landscape: Landscape, count: int) -> np.ndarray:
    """Return some smooth changes of the size 1 that look random, and are the same on any ranks."""
    ids = np.concatenate([landscape.space.ids + 0.37 * i for i in range(len(landscape.names))])
    rough = np.sin(np.outer(ids**2 % 9973, 1.618 + np.arange(count)))
    smooth = landscape.smoothed(landscape.mass @ landscape.smoothed(landscape.mass @ rough))
    parts = np.split(smooth, len(landscape.names))
    return np.concatenate([part / (landscape.space.largest(part) or 1) for part in parts])


def _between(landscape: Landscape, ends: np.ndarray, wiggles: np.ndarray) -> np.ndarray:
    """Return states between the `ends`. They stay there, since a force may have no value beyond."""
    return (
        ends[:, :1]
        + (0.45 + 0.2 * wiggles) * (ends[:, -1:] - ends[:, :1])
        + 0.01 * landscape.span * wiggles[:, ::-1]
    )


def find_scales(landscape: Landscape, ends: np.ndarray) -> None:
    """Scale the forces so that their Jacobian is symmetric, or refuse them if it cannot be.

    The scale 1 goes to a chemical potential, or else to the first of the fields that are coupled.
    """
    wiggles, forces = _wiggles(landscape, 4), list(landscape.forces.values())
    hessian = landscape.hessian(_between(landscape, ends, wiggles[:, 2:])[:, :1]).tocsr()
    by_field = np.eye(len(forces)).repeat(landscape.space.size, axis=0)
    x, y = by_field * wiggles[:, :1], by_field * wiggles[:, 1:2]
    there, back = landscape.products(hessian @ y, x).T, landscape.products(hessian @ x, y)
    sizes = np.sqrt(abs(landscape.dot(hessian @ x, x) * landscape.dot(hessian @ y, y)))
    is_coupled = (abs(there) > 1e-12 * sizes[:, None]) & (abs(back) > 1e-12 * sizes)
    scales = np.zeros(len(forces))
    for first in sorted(range(len(forces)), key=lambda i: forces[i].mobility is None):
        if not scales[first]:
            order, parents = breadth_first_order(is_coupled, first)
            scales[first] = 1
            for i, parent in zip(order[1:], parents[order[1:]], strict=True):
                scales[i] = abs(scales[parent] * there[parent, i] / back[parent, i])
    landscape.scales = np.array([float(f"{scale:.10g}") for scale in scales])
    defects = abs(scales[:, None] * there - scales * back)
    defects /= np.sqrt(np.outer(scales * sizes, scales * sizes)) + 1e-300
    if not np.all(defects < _EQUAL):
        i, j = np.unravel_index(np.nan_to_num(defects, nan=np.inf).argmax(), defects.shape)
        why = "its linearisation is not symmetric, as under advection"
        if i != j:
            why = (
                f"it acts on {landscape.names[j]} otherwise than that acts on {landscape.names[i]}"
            )
        refuse(forces[i].key, why)


def fit_scales(landscape: Landscape, ends: np.ndarray, energy: Expr) -> None:
    """Scale the forces so that they are those of the user's `energy`, or refuse that."""
    space, count = landscape.space, len(landscape.names)
    on_boundary = np.zeros(space.size)
    on_boundary[space.facets.nodes] = 1
    is_inside = np.tile(space.update_ghosts(on_boundary, add=True) == 0, count)[:, None]
    # The changes vanish on the boundary, whose terms sace adds to the energy.
    wiggles = _wiggles(landscape, 2 * count + 6)
    start = _between(landscape, ends, wiggles[:, :2])[:, :1]
    states = start + is_inside * (_between(landscape, ends, wiggles) - start)
    loads = landscape.loads_of({"": Balance.of(energy, space.dim)})(np.hstack([start, states]))
    stated = landscape.comm.allreduce(loads.sum(axis=0)) / landscape.problem.domain.measure
    parts = []
    for scales in np.eye(count):
        landscape.scales = scales
        parts.append(landscape.rise(start, states, 12))
    rises = stated[1:] - stated[0]
    scales, *_ = np.linalg.lstsq(np.transpose(parts), np.nan_to_num(rises))
    misfit = np.linalg.norm(scales @ parts - rises) / (np.linalg.norm(rises) + 1e-300)
    if not (misfit < 1e-3 and np.all(scales > 0)):
        reason = "is not the energy that the equations lower; leave it out, and sace derives theirs"
        raise InputError("saddle.energy", reason)
    landscape.scales = np.array([float(f"{scale:.10g}") for scale in scales])
