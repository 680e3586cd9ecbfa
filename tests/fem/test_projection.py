from mpi4py import MPI

import gmsh_shapes
import numpy as np
import pytest

import sace
from sace.fem import quadrature
from sace.fem.eigen import eigenpairs
from sace.fem.p1 import MeshSpace
from sace.fem.projection import Projector
from sace.fem.wave_loads import loads_on_grid
from sace.fem.waves import Waves
from sace.model.boundary import read_boundary
from sace.starts.reading import read_states


def project(space, initial, note=lambda _: None):
    return Projector(space, note)(read_states(initial, space.domain)[0])[:, 0]


@pytest.mark.parametrize(("dim", "modes"), [(1, 20), (2, 9), (3, 4)])
def test_closed_form_loads_agree_with_quadrature_for_aliased_modes(dim, modes):
    space = MeshSpace(sace.Box([2, 1, 0.5][:dim], [4, 3, 3][:dim], [1, -1, 0][:dim]), MPI.COMM_SELF)
    sines = Waves.of_kind("sine", space.domain.origin, space.domain.size, [modes] * dim)
    exact = loads_on_grid(sines, space, "key")(np.eye(modes**dim))
    summed = quadrature.load(space, sines.modes_at, 30, modes**dim)
    np.testing.assert_allclose(exact[space.unknowns.rows], summed[space.unknowns.rows], atol=1e-13)


def test_a_series_on_a_mesh_is_its_formula(meshes):
    space = MeshSpace(sace.Mesh(meshes["l_shape"]), MPI.COMM_SELF)
    series, text = sace.SineSeries([[0, 3]]), "3*sin(pi*(x + 1)/2)*sin(pi*(y + 1))"
    np.testing.assert_allclose(project(space, series), project(space, text), atol=1e-10)
    nodal = [project(space, sace.Interpolated(state)) for state in (series, text)]
    np.testing.assert_allclose(*nodal, atol=1e-14)


def test_the_projection_error_is_orthogonal_to_the_space():
    space = MeshSpace(sace.UnitInterval(4), MPI.COMM_SELF)
    # (x(1 - x), φ_i) = h (x_i (1 - x_i) - h² / 6)
    x = space.points[space.unknowns.rows, 0]
    load = (space.mass @ project(space, "x*(1 - x)"))[space.unknowns.rows]
    np.testing.assert_allclose(load, (x * (1 - x) - 1 / 96) / 4, atol=1e-15)


def test_paper_profiles():
    minus, plus = (sace.paper_profile("space-rough", first_sign=s).coefficients for s in (-1, 1))
    assert minus.shape == (512, 512)
    assert minus[0, 0] + plus[0, 0] == pytest.approx(1.6)
    assert np.sum(minus**2) - minus[0, 0] ** 2 + (minus[0, 0] - 0.8) ** 2 == pytest.approx(1)
    ratio = 2 / 5 * (np.log(np.e + np.sqrt(2)) / np.log(np.e + np.sqrt(5))) ** 0.51
    assert abs(minus[0, 1] / (minus[0, 0] - 0.8)) == pytest.approx(ratio)
    assert not np.array_equal(minus, sace.paper_profile("space-rough", seed=1).coefficients)


@pytest.mark.parametrize("state", ["1/x", "sqrt(x - 0.5)", "exp(1000*x)", "1/(x - 0.5)"])
def test_states_that_are_not_finite(state):
    with pytest.raises(sace.InputError, match=r"initial\.u: is not finite"):
        project(MeshSpace(sace.UnitInterval(4), MPI.COMM_SELF), state)


@pytest.mark.parametrize(
    ("state", "noted"), [("1", True), ("sin(pi*x)", False), ("x*log(x)", False)]
)
def test_note_on_boundary_values(state, noted):
    notes = []
    project(MeshSpace(sace.UnitInterval(4), MPI.COMM_SELF), state, notes.append)
    assert any("not zero on the boundary" in note for note in notes) == noted


@pytest.mark.parametrize(
    ("name", "exact", "order"), [("disk", 5.7832, 2), ("l_shape", 9.6397, 4 / 3)]
)
def test_first_eigenvalue(tmp_path, name, exact, order):
    found = []
    for size in (0.05, 0.025):
        path = gmsh_shapes.write(tmp_path / "a.msh", getattr(gmsh_shapes, name), size)
        found.append(eigenpairs(MeshSpace(sace.Mesh(path), MPI.COMM_SELF), 1)[0][0])
    assert found[0] > found[1] > exact
    assert found[1] == pytest.approx(exact, rel=3e-3)
    assert (found[1] - exact) / (found[0] - exact) < 1.2 * 2**-order


def test_eigenfunctions_do_not_depend_on_solver_or_numbering(monkeypatch):
    """The cube has double eigenvalues, whose bases are arbitrary."""
    modes = []
    for batched, dense in ((False, 10**6), (True, 0)):
        monkeypatch.setattr("sace.fem.eigen._DENSE", dense)
        space = MeshSpace(sace.Box([2, 2, 2], 7), MPI.COMM_SELF, batched)
        values, vectors = eigenpairs(space, 15)
        np.testing.assert_allclose(vectors.T @ space.mass @ vectors, np.eye(15), atol=1e-10)
        modes.append(vectors[np.argsort(space.ids)])
    assert np.diff(values).min() < 1e-10
    np.testing.assert_allclose(*modes, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sine", "cosine", "fourier"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_loads_on_the_sides_of_a_box_agree_with_quadrature(dim, kind):
    box = sace.Box([2, 1, 0.5][:dim], [4, 3, 2][:dim], [1, -1, 0][:dim])
    space = MeshSpace(box, MPI.COMM_SELF, True, read_boundary("neumann", box))
    waves = Waves.of_kind(kind, box.origin, box.size, [5, 3, 3][:dim])
    count = np.prod(waves.shape)
    summed = quadrature.load(space, waves.modes_at, 24, count)
    np.testing.assert_allclose(
        loads_on_grid(waves, space, "key")(np.eye(count)), summed, atol=1e-11
    )
