"""The values of a DOLFINx Function, on any mesh and ranks, at the nodes of a domain."""

import contextlib
import math
from collections.abc import Iterator

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import geometry

from sace.model.domain import Domain
from sace.model.meshes.defects import show_point
from sace.runtime.errors import InputError

_REACH = 0.25
"""How far a node may lie outside, in cell sizes. Two meshes of one curved domain differ by less."""


def values_at_nodes(key: str, function: dolfinx.fem.Function, domain: Domain) -> np.ndarray:
    """Evaluate `function` at the nodes. All ranks of its mesh must call this, and get all."""
    mesh = function.function_space.mesh
    if function.ufl_shape or mesh.topology.dim != domain.cell_dim:
        what = f"has the shape {function.ufl_shape} on a mesh in {mesh.topology.dim}D"
        raise InputError(key, f"the field must be a scalar in {domain.cell_dim}D, but {what}")
    nodes = domain.nodes()
    if mesh.geometry.dim > domain.dim:
        points = domain.in_space(nodes)
    else:
        points = np.pad(nodes, [(0, 0), (0, 3 - domain.dim)])
    function.x.scatter_forward()
    with _in_units_of_cells(mesh, points[0], domain.h) as unit:
        points = ((points - points[0]) / unit).astype(mesh.geometry.x.dtype)
        return _values_at(key, function, points, nodes)


@contextlib.contextmanager
def _in_units_of_cells(mesh: dolfinx.mesh.Mesh, origin: np.ndarray, h: float) -> Iterator[float]:
    """Move and scale the mesh for a while, since DOLFINx's search has absolute tolerances."""
    as_given, unit = mesh.geometry.x.copy(), 2.0 ** round(math.log2(h))
    mesh.geometry.x[:] = (as_given - origin) / unit
    try:
        yield unit
    finally:
        mesh.geometry.x[:] = as_given


def _values_at(
    key: str, function: dolfinx.fem.Function, points: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """Evaluate `function` at `points`, which are the `nodes` in its mesh's present coordinates."""
    mesh = function.function_space.mesh
    cells, distances = _nearest_cells(mesh, points)
    least = np.empty_like(distances)
    mesh.comm.Allreduce(distances, least, MPI.MIN)
    if least.max() > _REACH:
        raise InputError(
            key,
            f"the field has no value at {show_point(nodes[least.argmax()])}: its mesh must cover "
            "the whole of the problem's domain",
        )
    is_ours = distances == least
    own, values = np.full(len(points), -np.inf), np.empty(len(points))
    own[is_ours] = function.eval(points[is_ours], cells[is_ours]).ravel()
    own[np.isnan(own)] = np.inf  # which a maximum does not lose
    mesh.comm.Allreduce(own, values, MPI.MAX)
    return values


def _nearest_cells(mesh: dolfinx.mesh.Mesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return this rank's nearest cell to each point, and its distance in that cell's size."""
    dim = mesh.topology.dim
    owned = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    tree = geometry.bb_tree(mesh, dim, entities=owned)
    midpoints = geometry.create_midpoint_tree(mesh, dim, owned)
    if not len(owned):
        return np.zeros(len(points), dtype=np.int32), np.full(len(points), np.inf)
    cells = geometry.compute_closest_entity(tree, midpoints, mesh, points)
    squares = geometry.squared_distance(mesh, dim, cells, points)
    return cells, np.sqrt(squares, dtype=float) / mesh.h(dim, cells)
