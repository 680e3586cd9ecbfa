"""The groups of a mesh's cells, matched with the simplices that the cells have become."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sace.model.meshes.cells import Group
from sace.model.meshes.parts import Part
from sace.model.simplices import places_in


def find_regions(groups: Sequence[Group], cells: np.ndarray) -> dict[Part, np.ndarray]:
    """Return the numbers of each group's `cells`. Both have the node numbers of the source."""
    count = cells.shape[1]
    blocks = [(i, block) for i, group in enumerate(groups) for block in group.blocks]
    found: list[list[np.ndarray]] = [[] for _ in groups]
    # A file may have thousands of groups, so all their simplices are looked up at once.
    if simplices := [
        (i, nodes[:, :count]) for i, (shape, nodes) in blocks if shape.corners == count
    ]:
        rows = np.sort(np.concatenate([nodes for _, nodes in simplices], dtype=np.int64))
        ends = np.cumsum([len(nodes) for _, nodes in simplices])[:-1]
        places = np.split(places_in(np.sort(cells), rows), ends)
        for (i, _), own in zip(simplices, places, strict=True):
            found[i].append(own[own >= 0])
    if others := [
        (i, it.nodes[:, : it.shape.corners]) for i, it in blocks if it.shape.corners > count
    ]:
        size = 1 + max(cells.max(), *(nodes.max(initial=0) for _, nodes in others))
        of_cells = sparse.csr_array(_incidence(cells, size).T)
        for i, nodes in others:  # a piece has all its nodes in the cell that was split
            shared = (_incidence(nodes, size) @ of_cells).tocoo()
            found[i].append(shared.col[shared.data == count])
    return {
        Part(group.name, group.number, 0): np.unique(np.concatenate(own))
        for group, own in zip(groups, found, strict=True)
        if sum(map(len, own))
    }


def _incidence(rows: np.ndarray, size: int) -> sparse.csr_array:
    places = np.arange(len(rows)).repeat(rows.shape[1]), rows.ravel()
    return sparse.csr_array((np.ones(rows.size), places), (len(rows), size)).sign()
