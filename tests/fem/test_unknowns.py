from mpi4py import MPI

import numpy as np
import pytest

import sace
from sace.fem.space import Space


@pytest.mark.parametrize("in_lines", [False, True])
@pytest.mark.parametrize("cells", [[5], [4, 3], [2, 4, 3]], ids=str)
def test_the_unknowns_of_a_box_are_its_inner_nodes(cells, in_lines):
    box = sace.Box([2, 1, 3][: len(cells)], cells)
    space = Space(box, MPI.COMM_SELF, in_lines)
    unknowns = space.unknowns
    on_wall = (np.isclose(space.points, 0) | np.isclose(space.points, box.size)).any(axis=1)
    np.testing.assert_array_equal(unknowns.is_fixed, on_wall)
    assert unknowns.box is box and unknowns.count == np.prod(np.subtract(cells, 1))
    assert unknowns.constrain(np.ones(space.size)).sum() == unknowns.count
    assert np.linalg.eigvalsh(unknowns.among(space.stiffness).toarray()).min() > 1e-3
    if in_lines:
        np.testing.assert_array_equal(unknowns.rows, np.arange(unknowns.count))


def test_a_box_that_vouches_for_no_grid_takes_the_general_kernels(monkeypatch):
    """As it will with any other boundary: no fast path may ask the domain instead."""

    def run():
        noise = sace.SineNoise(5, "k^-2", projection="nodal")
        problem = sace.Problem(sace.UnitSquare(8), sace.AllenCahn(0.25, "1 + u"), noise)
        return sace.simulate(problem, sace.SineSeries([[1, 0.5]]), step=2**-8, end=2**-5, samples=3)

    expected = run().final()
    monkeypatch.setattr("sace.fem.unknowns.box_of_unknowns", lambda _: None)
    for special in ("kernels.load.load._on_grid", "kernels.solve.symmetry._images"):
        monkeypatch.delattr(f"sace.{special}")
    monkeypatch.delattr("sace.backends.batched.grid_transform")
    assert run().final() == pytest.approx(expected, rel=1e-10)
