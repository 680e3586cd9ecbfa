"""The correction for edges where two free sides meet, which in a rectangle are its corners.

There the mesh's matrix is the model's, P, plus some E. By Woodbury's formula it is inverted by
taking C (P⁻¹ b on those edges) from b, with C = (I + E P⁻¹)⁻¹ E. That is done in the spectrum,
so it costs two more sweeps and no transform of a whole plane.
"""

import functools
import math

import numpy as np
from scipy import sparse

from sace.backends.grid.kernels.stencil import Stencil
from sace.backends.grid.lines import Dense, Line
from sace.backends.grid.model import Model
from sace.backends.grid.nodes import mirrored_mean
from sace.backends.grid.space import GridSpace
from sace.backends.grid.spectrum import PlaneTransform
from sace.runtime.action import Action, in_turn
from sace.runtime.threads import Threads

type Piece = list[np.ndarray]
"""All combinations of these places along x, y and z."""

_BLOCK = 1 << 15  # numbers


class EdgeCorrection:
    """Woodbury's correction. `eigenvalues` are all of the model's, indexed by [z, y, x]."""

    def __init__(
        self, space: GridSpace, model: Model, eigenvalues: np.ndarray, planes: PlaneTransform
    ) -> None:
        self._lines, self._planes, self._threads = model.lines, planes, space.grid.threads
        self._pieces = _pieces(self._lines)
        green = np.block(
            [[_green(self._lines, a, b, eigenvalues) for b in self._pieces] for a in self._pieces]
        )
        change = _change(space, model, self._pieces)
        self._used = np.flatnonzero(np.diff(change.indptr))
        change, green = change[self._used][:, self._used], green[np.ix_(self._used, self._used)]
        self._matrix = -np.linalg.solve(np.eye(len(green)) + change @ green, change.toarray())

    def bind(self, trial: np.ndarray, spectrum: np.ndarray) -> list[Action]:
        """Correct the `spectrum` of b. `trial` is that of P⁻¹ b."""
        sizes = [math.prod(map(len, piece)) for piece in self._pieces]
        values, sources = np.zeros((2, sum(sizes)))
        bounds = np.cumsum(sizes)[:-1]
        reads, writes = [], []
        for piece, own_values, own_sources in zip(
            self._pieces, np.split(values, bounds), np.split(sources, bounds), strict=True
        ):
            shape = [len(places) for places in reversed(piece)]
            read, write = self._bind_piece(
                piece, trial, spectrum, own_values.reshape(shape), own_sources.reshape(shape)
            )
            reads.append(read)
            writes.append(write)

        def solve() -> None:
            sources[self._used] = self._matrix @ values[self._used]

        return [*reads, solve, *writes]

    def _bind_piece(
        self,
        piece: Piece,
        trial: np.ndarray,
        spectrum: np.ndarray,
        values: np.ndarray,
        sources: np.ndarray,
    ) -> tuple[Action, Action]:
        *leading, planes = piece
        transforms = [
            full if len(places) == line.size else Dense(line.modes(places), -1 - axis)
            for axis, (places, line, full) in enumerate(
                zip(leading, self._lines, self._planes.transforms, strict=False)
            )
        ]
        across = PlaneTransform(transforms, Threads())
        if len(planes) == self._lines[-1].size:
            chosen = slice(None)
            parts = self._threads.split(len(planes))
        else:
            chosen = slice(planes[0], planes[-1] + 1, max(planes[-1] - planes[0], 1))
            parts = [range(len(planes))]
        trial, spectrum = trial[chosen], spectrum[chosen]
        is_read_alone = all(isinstance(own, Dense) for own in transforms)
        reads, writes = [], []
        for part in parts:
            count = min(math.ceil(_BLOCK / spectrum[0].size), len(part))
            spare = np.zeros_like(spectrum[:count])
            read: list[Action] = []
            write: list[Action] = []
            for start in part[::count]:
                block = slice(start, min(start + count, part.stop))
                own, source = spare[: block.stop - start], trial[block]
                if not is_read_alone:  # other pieces need the planes that a transform would spoil
                    read.append(functools.partial(np.copyto, own, source))
                read.append(across.bind_backward(source if is_read_alone else own, values[block]))
                write.append(across.bind_forward(sources[block], own))
                write.append(functools.partial(np.add, spectrum[block], own, spectrum[block]))
            reads.append(in_turn(read))
            writes.append(in_turn(write))
        return self._threads.share(reads), self._threads.share(writes)


def _pieces(lines: list[Line]) -> list[Piece]:
    ends = [np.array(line.free_ends, dtype=int) for line in lines]
    pieces = [ends]
    if len(lines) == 3:
        pieces = [[*ends[:a], np.arange(lines[a].size), *ends[a + 1 :]] for a in range(3)]
    return [piece for piece in pieces if all(map(len, piece))]


def _green(lines: list[Line], first: Piece, second: Piece, eigenvalues: np.ndarray) -> np.ndarray:
    """P⁻¹ between the nodes of two pieces, summed over the modes of one axis at a time."""
    dim, total = len(lines), 1 / eigenvalues
    sizes = [(len(a), len(b)) for a, b in zip(first, second, strict=True)]
    for axis in sorted(range(dim), key=lambda axis: math.prod(sizes[axis])):
        here, there = lines[axis].modes(first[axis]), lines[axis].modes(second[axis])
        modes_last = np.moveaxis(total, dim - 1 - axis, -1)
        if math.prod(sizes[axis]) > modes_last[..., 0].size:  # a table of all pairs would be larger
            summed = (modes_last[..., None, :] * here) @ there.T
        else:
            summed = modes_last @ (here[:, None] * there).reshape(-1, here.shape[1]).T
        total = np.moveaxis(summed.reshape(*modes_last.shape[:-1], -1), -1, dim - 1 - axis)
    by_place = total.reshape([n for pair in reversed(sizes) for n in pair])
    by_piece = by_place.transpose(*range(0, 2 * dim, 2), *range(1, 2 * dim, 2))
    return by_piece.reshape(math.prod(a for a, _ in sizes), -1)


def _change(space: GridSpace, model: Model, pieces: list[Piece]) -> sparse.csr_array:
    """Return E among the nodes of the `pieces`. A shared node's entries go to its first piece.

    A consistent mass differs from the model's everywhere, and is left to the iteration.
    """
    grid, unknowns = space.grid, space.unknowns
    table = model.duration * model.diffusivity * grid.stencils.laplacian
    if space.is_lumped:
        table = table + grid.stencils.lumped_mass
    starts = [span.start for span in unknowns.spans]
    nodes = np.concatenate([grid.rows(list(map(np.add, piece, starts))) for piece in pieces])
    # With their periodic images, which hold a part of their rows.
    images = [
        nodes[grid.index(nodes)[:, axis] == 0] + grid.box.cells[axis] * grid.strides[axis]
        for axis in space.boundary.periodic
    ]
    distinct, first = np.unique(nodes, return_index=True)
    rows = np.concatenate([distinct, *images])
    places = first[np.searchsorted(distinct, unknowns.sources(rows))]
    joined = sparse.csr_array(
        (np.ones(len(rows)), (np.arange(len(rows)), places)), (len(rows), len(nodes))
    )
    difference = Stencil(grid, table - mirrored_mean(table, grid.dim)).columns(rows)[rows]
    return sparse.csr_array(joined.T @ difference @ joined)
