from mpi4py import MPI

import numpy as np
import pytest

import sace
from sace.fem.p1 import MeshSpace
from sace.model.boundary import read_boundary


@pytest.mark.parametrize("in_lines", [False, True])
@pytest.mark.parametrize("cells", [[5], [4, 3], [2, 4, 3]], ids=str)
def test_the_unknowns_of_a_box_are_its_inner_nodes(cells, in_lines):
    box = sace.Box([2, 1, 3][: len(cells)], cells)
    space = MeshSpace(box, MPI.COMM_SELF, in_lines)
    unknowns = space.unknowns
    on_wall = (np.isclose(space.points, 0) | np.isclose(space.points, box.size)).any(axis=1)
    np.testing.assert_array_equal(unknowns.is_fixed, on_wall)
    assert unknowns.box is box and unknowns.count == np.prod(np.subtract(cells, 1))
    assert unknowns.constrain(np.ones(space.size)).sum() == unknowns.count
    assert np.linalg.eigvalsh(unknowns.among(space.stiffness).toarray()).min() > 1e-3
    if in_lines:
        np.testing.assert_array_equal(unknowns.rows, np.arange(unknowns.count))


@pytest.mark.parametrize("in_lines", [False, True])
def test_images_repeat_their_sources_and_given_values_win(in_lines):
    box = sace.Box([2, 1, 3], [4, 3, 2], [1, 0, -1])
    boundary = read_boundary({"x": "periodic", "z": "periodic", "y_min": "neumann"}, box)
    space = MeshSpace(box, MPI.COMM_SELF, in_lines, boundary)
    unknowns = space.unknowns
    np.testing.assert_array_equal(unknowns.is_fixed, np.isclose(space.points[:, 1], 1))
    assert unknowns.box is None and unknowns.count == 4 * 3 * 2
    shifts = (space.points - box.nodes()[unknowns.source_ids]) / box.size
    np.testing.assert_allclose(shifts, np.isclose(space.points, [3, np.inf, 2]), atol=1e-14)


def test_a_mesh_whose_nodes_are_all_fixed_is_refused():
    strip = sace.Mesh(([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]]))
    with pytest.raises(sace.InputError, match="no interior node"):
        MeshSpace(strip, MPI.COMM_SELF)
    assert (
        MeshSpace(strip, MPI.COMM_SELF, False, read_boundary("neumann", strip)).unknowns.count == 4
    )
