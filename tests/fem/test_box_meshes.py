from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

import sace
from sace.fem.meshes import mesh_of


def in_input_order(mesh):
    ids = np.asarray(mesh.geometry.input_global_indices)
    cells = ids[mesh.geometry.dofmaps[0]][np.argsort(mesh.topology.original_cell_index)]
    return mesh.geometry.x[np.argsort(ids)], cells


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_box_has_the_nodes_and_cells_of_dolfinx(dim):
    """To the last bit, since discontinuous data may jump at a node."""
    box = sace.Box([0.7, 1e-3, 13][:dim], [7, 3, 10][:dim], [-0.1, 5, 0.3][:dim])
    ends = np.array([box.origin, box.origin + box.size])
    if dim == 1:
        expected = dolfinx.mesh.create_interval(MPI.COMM_SELF, *box.cells, ends[:, 0])
    else:
        create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
        expected = create(MPI.COMM_SELF, ends, box.cells)
    found = in_input_order(mesh_of(box, MPI.COMM_SELF))
    for ours, theirs in zip(found, in_input_order(expected), strict=True):
        np.testing.assert_array_equal(ours, theirs)
