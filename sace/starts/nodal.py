"""Initial conditions that are values at the nodes of the problem's mesh.

On the other meshes of a study they are the same piecewise linear function, taken at their nodes.
"""

import functools
import hashlib

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from sace.fem.p1 import MeshSpace
from sace.fem.space import Space
from sace.fem.transfer import evaluation_by_id
from sace.model import inputs
from sace.model.domain import Box, Domain
from sace.model.geometry import grid_evaluation, node_numbers
from sace.model.inputs import Number
from sace.model.mesh import Mesh
from sace.runtime.errors import InputError
from sace.starts.cell_values import CellValues
from sace.starts.drawn import BySample, Drawn, DrawSetting
from sace.starts.labelled import unlabelled


class AtNodes(Drawn):
    def _at(self, nodes: np.ndarray | None, setting: DrawSetting) -> BySample:
        """The values at the distinct `nodes` of the home mesh, or at all of them."""
        raise NotImplementedError

    def on(self, setting: DrawSetting) -> list[BySample]:
        return [self._on(space, setting) for space in setting.spaces]

    def _on(self, space: Space, setting: DrawSetting) -> BySample:
        if space.rows_are_nodes_of(setting.home):
            return self._at(None, setting)
        if resample := space.resampler(setting.home):
            at_home = self._at(None, setting)
            return lambda sample: resample(at_home(sample))
        matrix = _from_home(setting.home, space)
        # Only the nodes that this rank needs are drawn.
        nodes, columns = np.unique(
            self._read(matrix.indices, setting.home, space), return_inverse=True
        )
        matrix = sparse.csr_array((matrix.data, columns, matrix.indptr), (space.size, len(nodes)))
        values = self._at(nodes, setting)
        return lambda sample: matrix @ values(sample)

    def _read(self, nodes: np.ndarray, home: Domain, space: Space) -> np.ndarray:
        """Return the nodes whose values `nodes` take: a periodic image reads its source."""
        if isinstance(home, Mesh) and space.boundary.joined:
            return space.boundary.seams(home).sources[nodes]
        if not space.boundary.periodic:
            return nodes
        assert isinstance(home, Box)
        index = np.array(np.unravel_index(nodes, [n + 1 for n in home.cells], order="F"))
        for axis in space.boundary.periodic:
            index[axis] %= home.cells[axis]
        return node_numbers(home, index)


def _normals(nodes: np.ndarray | None, setting: DrawSetting) -> BySample:
    if nodes is None:
        return functools.partial(setting.first_normals, setting.home.num_nodes)
    return setting.normals(nodes)


def _from_home(home: Domain, space: Space) -> sparse.csr_array:
    """The matrix from the values at `Domain.nodes` of `home` to the rows of `space`."""
    if home.describe() == space.domain.describe():
        entries = (np.ones(space.size), space.ids, np.arange(space.size + 1))
        return sparse.csr_array(entries, (space.size, home.num_nodes))
    if isinstance(home, Box):
        return grid_evaluation(home, space.points)
    return evaluation_by_id(MeshSpace(home, space.comm, boundary=space.boundary), space.points)


class Uniform(AtNodes):
    """An initial condition with independent uniform values at each node and in each sample.

    Args:
        low: The lower end of the range of values.
        high: The upper end of the range of values.

    Example:
        >>> start = sace.Uniform(-0.1, 0.1)
    """

    def __init__(self, low: Number, high: Number) -> None:
        self.low = inputs.number("initial.uniform", low)
        self.high = inputs.number("initial.uniform", high)
        if self.high < self.low:
            reason = (
                f"write [low, high], with the lower end first, not [{self.low:g}, {self.high:g}]"
            )
            raise InputError("initial.uniform", reason)

    def __str__(self) -> str:
        return f"uniform({self.low!r}, {self.high!r})"

    def extent(self, points: np.ndarray) -> tuple[float, float]:
        """Return the two ends of the range of values."""
        return self.low, self.high

    def _at(self, nodes: np.ndarray | None, setting: DrawSetting) -> BySample:
        normals = _normals(nodes, setting)
        return lambda sample: self.low + (self.high - self.low) * ndtr(normals(sample))


class Normal(AtNodes):
    """An initial condition with independent normal values at each node and in each sample.

    Args:
        mean: The mean of the values.
        deviation: The standard deviation of the values.

    Example:
        >>> start = sace.Normal(0, 0.1)
    """

    def __init__(self, mean: Number, deviation: Number) -> None:
        self.mean = inputs.number("initial.normal", mean)
        self.deviation = inputs.number("initial.normal", deviation)
        if self.deviation < 0:
            raise InputError(
                "initial.normal",
                "write [mean, deviation], with a standard deviation that is not negative",
            )

    def __str__(self) -> str:
        return f"normal({self.mean!r}, {self.deviation!r})"

    def extent(self, points: np.ndarray) -> tuple[float, float]:
        """Return the values that lie two standard deviations from the mean."""
        return self.mean - 2 * self.deviation, self.mean + 2 * self.deviation

    def _at(self, nodes: np.ndarray | None, setting: DrawSetting) -> BySample:
        normals = _normals(nodes, setting)
        return lambda sample: self.mean + self.deviation * normals(sample)


class Array(AtNodes):
    """Nodal `values`, with a row for each sample or one for all, and a column for each node."""

    def __init__(self, values: np.ndarray, differs_by_sample: bool) -> None:
        self._values, self.differs_by_sample = np.ascontiguousarray(values), differs_by_sample
        if differs_by_sample:
            self.samples = len(values)
        self._digest = hashlib.sha256(self._values.data).hexdigest()[:16]

    def __str__(self) -> str:
        return f"array of shape {self._values.shape}, sha256 {self._digest}"

    def extent(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The same nodes for every field, so that their values go together.
        values = self._values[0, np.linspace(0, self._values.shape[1] - 1, len(points)).astype(int)]
        return values, values

    def _read(self, nodes: np.ndarray, home: Domain, space: Space) -> np.ndarray:
        return nodes  # as they were given, so that ends which do not match are noticed

    def _at(self, nodes: np.ndarray | None, setting: DrawSetting) -> BySample:
        # Only a short trial asks for more samples than there are.
        chosen = slice(None) if nodes is None else nodes
        return lambda sample: self._values[sample % len(self._values), chosen]


def read_array(key: str, given: object, domain: Domain, periodic: tuple[int, ...]) -> Array:
    """Read values in the order of `Domain.nodes` or shaped like a box, by sample or for all."""
    if not isinstance(given, CellValues):
        given = unlabelled(key, given, domain)
    if isinstance(given, CellValues):
        given = given.at_nodes(key, domain, periodic)
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(key, "the rows of this array differ in length") from None
    if values.dtype.kind not in "biuf":
        raise InputError(key, f"an array must hold real numbers, not {values.dtype}")
    values = values.astype(float)
    if not np.all(np.abs(values) < 1e50):
        raise InputError(key, "the array holds values that are not finite, or exceed 1e50")
    shapes: list[tuple[int, ...]] = [(domain.num_nodes,)]
    if isinstance(domain, Box):
        nodes = tuple(n + 1 for n in domain.cells)
        without_images = tuple(n - (axis in periodic) for axis, n in enumerate(nodes))
        shapes = list(dict.fromkeys([nodes, without_images, *shapes]))
    for shape in shapes:
        is_by_sample = values.shape[1:] == shape and len(values) > 0
        if values.shape == shape or is_by_sample:
            grids = values.reshape(-1, *shape)
            if shape != (domain.num_nodes,):
                missing = [(0, full - n) for full, n in zip(shapes[0], shape, strict=True)]
                grids = np.pad(grids, [(0, 0), *missing], "wrap")
            return Array(grids.reshape(len(grids), -1, order="F"), is_by_sample)
    if isinstance(domain, Box) and values.shape == tuple(domain.cells):
        return read_array(key, CellValues(values), domain, periodic)
    needed = " or ".join(map(str, shapes))
    raise InputError(
        key,
        f"the array has the shape {values.shape}, but the mesh needs {needed}, with a value for "
        "each node. To give each sample its own initial condition, add a first axis for the "
        "samples",
    )
