"""The values of a space's fields at the nodes of another mesh, under any two partitions."""

import functools

import numpy as np
from scipy import sparse

from sace.fem.links import Links
from sace.fem.space import Space
from sace.runtime.action import Action, in_turn
from sace.runtime.parallel import unlimited


class Transfer:
    """The map from the fields of `space` to their values at this rank's `points`.

    From a coarse mesh to the nodes of one that nests in it, that keeps the function. The `matrix`
    has a column for each node near the points, and `ids` has their input numbers. On one rank,
    those nodes are the rows of `space`.
    """

    def __init__(self, space: Space, points: np.ndarray) -> None:
        self._space, self._links = space, None
        if space.comm.size == 1:
            self.matrix, self.ids = space.evaluation(points), space.ids
            return
        by_id = evaluation_by_id(space, points)
        self.ids, columns = np.unique(by_id.indices, return_inverse=True)
        shape = (len(points), len(self.ids))
        self.matrix = sparse.csr_array((by_id.data, columns, by_id.indptr), shape)
        self._links = Links(space.comm, space.ids[: space.owned], self.ids, space.resources)

    def bind_fetch(self, u: np.ndarray) -> tuple[np.ndarray, list[Action]]:
        """Return an array for `u` at the columns' nodes, and the calls that fill it."""
        if self._links is None:
            return u, []
        near = np.zeros((self.matrix.shape[1], *u.shape[1:]))
        return near, [functools.partial(self._links.fetch, u, near)]

    def bind_return(self, out: np.ndarray) -> tuple[np.ndarray, list[Action]]:
        """Return an array for loads at the columns' nodes, and the calls that put them in `out`.

        There they are parts of a sum over the ranks, like the loads of a rank's own cells.
        """
        if self._links is None:
            return out, []
        near = np.zeros((self.matrix.shape[1], *out.shape[1:]))
        return near, [lambda: out.fill(0), functools.partial(self._links.add, near, out)]

    def fetched(self, u: np.ndarray) -> np.ndarray:
        near, actions = self.bind_fetch(np.ascontiguousarray(u))
        in_turn(actions)()
        return near

    def values(self, u: np.ndarray) -> np.ndarray:
        return self.matrix @ self.fetched(u)

    def returned(self, loads: np.ndarray) -> np.ndarray:
        out = np.zeros((self._space.size, *loads.shape[1:]))
        near, actions = self.bind_return(out)
        near[:] = loads
        in_turn(actions)()
        return out

    def loads(self, of_points: np.ndarray) -> np.ndarray:
        """Apply the transposed map, which takes loads on a finer mesh to loads on this one."""
        return self.returned(self.matrix.T @ of_points)


def evaluation_by_id(space: Space, points: np.ndarray) -> sparse.csr_array:
    """Return the matrix from the values at `Domain.nodes` to those at this rank's `points`.

    Each rank evaluates the points that lie in its bounding box, and the first that can is heard.
    """
    swap = unlimited(space.comm).alltoall
    slack = space.domain.locator.radii.max() if space.domain.is_surface else 1e-9 * space.domain.h
    box = space.points.min(axis=0, initial=np.inf), space.points.max(axis=0, initial=-np.inf)
    asked = [
        np.flatnonzero(np.all((points >= low - slack) & (points <= high + slack), axis=1))
        for low, high in space.comm.allgather(box)
    ]
    questions = swap([points[places] for places in asked])
    own = space.evaluation(np.concatenate(questions))
    shape = (own.shape[0], space.domain.num_nodes)
    own = sparse.csr_array((own.data, space.ids[own.indices], own.indptr), shape)
    ends = np.cumsum([len(question) for question in questions])
    answers = [own[end - len(them) : end] for them, end in zip(questions, ends, strict=True)]
    rows = sparse.vstack([*swap(answers), sparse.csr_array((1, shape[1]))], "csr")

    found = np.flatnonzero(np.diff(rows.indptr))
    answered, first = np.unique(np.concatenate(asked)[found], return_index=True)
    chosen = np.full(len(points), -1)  # the last row is empty
    chosen[answered] = found[first]
    return rows[chosen]
