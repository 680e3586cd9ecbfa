"""Meshes that are checked piece by piece, and kept in the cache."""

import tracemalloc

import h5py
import meshio
import numpy as np
import pytest
from support import assert_same

import sace
from sace.fem.brick import BoxNodes
from sace.model.meshes import checked
from sace.runtime.cache import cached


@pytest.fixture
def as_large(monkeypatch):
    monkeypatch.setattr("sace.model.meshes.checked._LARGE", 0)
    monkeypatch.setattr("sace.model.simplices._AT_ONCE", 50)


def square(cells):
    box = sace.UnitSquare(cells)
    return box.nodes(), BoxNodes(box).cells()


def written(path, points, cells):
    lines = np.column_stack([np.arange(4), np.arange(1, 5)])
    tags = {"gmsh:physical": [np.zeros(len(cells), int), np.full(4, 7)]}
    meshio.Mesh(points, [("triangle", cells), ("line", lines)], cell_data=tags).write(path)
    return path


@pytest.fixture
def own_cache(monkeypatch, tmp_path):
    """For meshes alone, so that no kernel is compiled again."""

    def elsewhere(*arguments):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("SACE_CACHE_DIR", str(tmp_path / "cache"))
            return cached(*arguments)

    monkeypatch.setattr(checked, "cached", elsewhere)


def test_a_kept_mesh_is_the_mesh_of_its_file(tmp_path, as_large, own_cache, monkeypatch):
    path = written(tmp_path / "a.xdmf", *square(12))
    plain, first = sace.Mesh(path, parts={}), sace.Mesh(path)  # further parts bypass the cache
    monkeypatch.setattr(checked, "read_mesh", None)
    again = sace.Mesh(path)
    assert again.describe() == first.describe() == plain.describe()
    assert again.parts == plain.parts and again.facts() == plain.facts()

    def run(mesh):
        walls = {7: {"value": "sin(9*x)"}, "all": "neumann"}
        problem = sace.Problem(
            mesh.refined(), sace.AllenCahn(1, 1), sace.SineNoise(2, 1), boundary=walls
        )
        return sace.simulate(problem, "x", step=0.01, end=0.02, samples=2)

    assert_same(run(again), run(plain))


def test_a_changed_data_file_is_read_again(tmp_path, as_large, own_cache):
    path = written(tmp_path / "a.xdmf", *square(12))
    assert sace.Mesh(path).measure == pytest.approx(1)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["data0"][:] *= 2
    assert sace.Mesh(path).measure == pytest.approx(4)


def test_a_kept_mesh_is_not_loaded_into_memory(tmp_path, own_cache, monkeypatch):
    monkeypatch.setattr("sace.model.meshes.checked._LARGE", 0)
    path = written(tmp_path / "a.xdmf", *square(300))
    size = sum(array.nbytes for array in sace.Mesh(path).arrays())
    tracemalloc.start()
    sace.Mesh(path).describe()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 2


def test_without_room_in_any_cache_the_mesh_is_read(tmp_path, as_large, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr("sace.runtime.cache._folders", lambda: [tmp_path / "file"])
    assert sace.Mesh(written(tmp_path / "a.xdmf", *square(12))).num_cells == 288


@pytest.mark.parametrize(
    ("shift", "message"), [([1, 0], "has a seam"), ([0.93, 0.41], "cells overlap")]
)
def test_defects_are_found_across_pieces(tmp_path, as_large, own_cache, shift, message):
    points, cells = square(12)
    both = np.vstack([points, points + shift]), np.vstack([cells, cells + len(points)])
    with pytest.raises(sace.InputError, match=message):
        sace.Mesh(written(tmp_path / "a.xdmf", *both))


def test_pieces_find_the_boundary_and_a_fold(as_large):
    points, cells = square(12)
    mesh = sace.Mesh((points, cells))
    assert not mesh.warnings and len(mesh.unrefined_boundary()) == 48
    points[84] += 0.2
    with pytest.raises(sace.InputError, match="same side of a facet"):
        sace.Mesh((points, cells))
