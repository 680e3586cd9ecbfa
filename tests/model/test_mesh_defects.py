"""A mesh that is not the domain that it seems to be is refused, or warned of."""

import itertools

import gmsh_shapes as shapes
import numpy as np
import pytest
from scipy.spatial import Delaunay

import sace


def grid(cells, origin, size=1.0):
    """A box of unit or given size as arrays."""
    axes = [np.linspace(low, low + size, cells + 1) for low in origin]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(origin))
    if len(origin) == 1:
        return points, np.arange(cells)[:, None] + [0, 1]
    lowest = np.flatnonzero((points < points.max(axis=0)).all(axis=1))[:, None, None]
    strides = (cells + 1) ** np.arange(len(origin))
    paths = [np.r_[0, np.cumsum(order)] for order in itertools.permutations(strides)]
    return points, (lowest + paths).reshape(-1, len(origin) + 1)


def together(first, second, merge=False):
    points = np.vstack([first[0], second[0]])
    cells = np.vstack([first[1], second[1] + len(first[0])])
    if merge:
        points, same = np.unique(points.round(12), axis=0, return_inverse=True)
        cells = same[cells]
    return points, cells


def beside(dim, distance):
    return [distance] + [0] * (dim - 1)


def steady_centre(mesh):
    problem = sace.Problem(mesh, sace.Equation(1, 0), sace.SineNoise(1, 0))
    watch = {"u": "u(1, 0.5)"}
    return sace.simulate(
        problem, 0, step=1, end=16, samples=1, observables=watch, error_check=False
    )


@pytest.mark.parametrize("scale", [1e-6, 1, 1e5])
@pytest.mark.parametrize("gap", [0, 1e-7, -1e-7])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_an_unfused_seam_is_refused_with_its_place(dim, gap, scale):
    points, cells = together(grid(3, beside(dim, 0)), grid(4, beside(dim, 1 + gap)))
    with pytest.raises(sace.InputError, match=r"seam.*BooleanFragments.*slits") as caught:
        sace.Mesh((scale * points, cells))
    assert f"({scale:g}" in str(caught.value)
    assert not sace.Mesh((scale * points, cells), slits=True).warnings


@pytest.mark.parametrize("dim", [2, 3])
def test_hanging_nodes_are_refused(dim):
    with pytest.raises(sace.InputError, match="seam"):
        sace.Mesh(together(grid(2, beside(dim, 0)), grid(4, beside(dim, 1)), merge=True))


def test_gmsh_squares_before_and_after_the_remedy(tmp_path):
    def squares(occ):
        return [[(2, occ.addRectangle(x, 0, 0, 1, 1))] for x in (0, 1)]

    with pytest.raises(sace.InputError, match=r"seam between \(1, 0.05\) and \(1, 0.95\)"):
        sace.Mesh(shapes.write(tmp_path / "a.msh", squares, 0.1))
    fused = shapes.write(tmp_path / "a.msh", lambda occ: occ.fragment(*squares(occ)), 0.1)
    result = steady_centre(sace.Mesh(fused))
    assert result.mean()[-1] == pytest.approx(0.1139, rel=0.005) and not result.notes


def test_a_curved_seam_is_no_overlap(tmp_path):
    def disk_in_ring(occ):
        occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
        occ.rotate([(2, occ.addDisk(0, 0, 0, 1, 1))], 0, 0, 0, 0, 0, 1, 0.1)

    with pytest.raises(sace.InputError, match="seam"):
        sace.Mesh(shapes.write(tmp_path / "a.msh", disk_in_ring, 0.3))


def test_a_slit_in_one_piece_runs_with_a_warning_unless_it_is_declared():
    points, cells = together(grid(4, [0, 0]), grid(4, [1, 0]), merge=True)
    slit = np.flatnonzero((points[:, 0] == 1) & (points[:, 1] < 0.6))
    right = points[cells].mean(axis=1)[:, :1] > 1
    cells = np.where(right & np.isin(cells, slit), len(points) + cells - slit[0], cells)
    arrays = (np.vstack([points, points[slit]]), cells)
    result = steady_centre(sace.Mesh(arrays))
    assert result.mean()[-1] == 0 and "seam between (1, 0.125) and (1, 0.625)" in result.warnings[0]
    assert not steady_centre(sace.Mesh(arrays, slits=True)).notes


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    ("corner", "size"),
    [(0, 1), (0.5, 1), (0.93, 1), (0.41, 0.01)],
    ids=["same", "half", "tip", "speck"],
)
def test_overlaps_are_refused(dim, corner, size):
    with pytest.raises(sace.InputError, match=r"overlap|seam") as caught:
        sace.Mesh(together(grid(4, [0] * dim), grid(4, [corner] * dim, size)))
    assert corner == 0.93 or "overlap near (" in str(caught.value)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_fold_is_an_overlap(dim):
    points, cells = grid(4, [0] * dim)
    points[(points == 0.5).all(axis=1), 0] = 0.8
    with pytest.raises(sace.InputError, match="overlap near"):
        sace.Mesh((points, cells), slits=True)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_stray_part_is_warned_of(dim):
    (warning,) = sace.Mesh(together(grid(4, [0] * dim), grid(1, [5] * dim, 0.5))).warnings
    assert "2 separate parts" in warning and f"{0.5**dim:g}, lies near (5.25" in warning


def test_a_box_saved_as_one_face_says_what_it_is(tmp_path, capsys):
    def one_face(model):
        model.addPhysicalGroup(2, [1])

    mesh = sace.Mesh(shapes.write(tmp_path / "a.msh", shapes.brick, 0.3, before=one_face))
    result = steady_centre(mesh)
    assert "the geometry is 3D" in result.warnings[0]
    stated = f"mesh: 2D, {mesh.num_cells} cells (triangles) in [0, 1] x [0, 1], area 1\n"
    assert stated in capsys.readouterr().err
    assert result.run["mesh"]["measure"] == pytest.approx(1)


def test_a_surface_that_was_left_out_of_the_groups_is_missed(tmp_path):
    def squares(occ):
        occ.fragment(*([(2, occ.addRectangle(x, 0, 0, 1, 1))] for x in (0, 1)))

    def groups(model):
        model.addPhysicalGroup(2, [1])
        model.addPhysicalGroup(1, [tag for _, tag in model.getEntities(1)])

    (warning,) = sace.Mesh(shapes.write(tmp_path / "a.msh", squares, before=groups)).warnings
    assert "left out" in warning


@pytest.mark.parametrize("seed", range(6))
def test_sound_meshes_raise_no_alarm_however_graded_and_stretched(seed):
    rng, dim = np.random.default_rng(seed), 2 + seed % 2
    points = rng.normal(size=(300, dim)) * 10 ** rng.uniform(-2, 0, (300, 1))
    cells = Delaunay(points).simplices
    mesh = sace.Mesh((points * 10 ** rng.uniform(-1, 1, dim) + 100, cells))
    assert not mesh.warnings and not mesh.notes
