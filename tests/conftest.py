import inspect
import os
import re
import subprocess
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# `ranks=` starts mpirun, and XDMF, NetCDF and a result's arrays are HDF5 files.
LIBRARIES = re.compile(r"MPI|ranks=|(?i:petsc|hdf5|h5py|xdmf|netcdf)|\.arrays\(")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow tests")
    parser.addoption(
        "--exhaustive", action="store_true", help="run all, with more seeds and repeats"
    )
    parser.addoption(
        "--libraries", action="store_true", help="only tests whose code names MPI, PETSc or HDF5"
    )


def is_wanted(item, options):
    if options.libraries and not LIBRARIES.search(inspect.getsource(item.function)):
        return False
    skipped = ["exhaustive"] if options.slow else ["exhaustive", "slow"]
    return options.exhaustive or not any(map(item.get_closest_marker, skipped))


def pytest_collection_modifyitems(config, items):
    left_out = {item for item in items if not is_wanted(item, config.option)}
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture
def petsc_options():
    """PETSc's options database, emptied again after the test."""
    from mpi4py import MPI  # noqa: F401

    from petsc4py import PETSc

    options = PETSc.Options()
    yield options
    for name in options.getAll():
        del options[name]


@pytest.fixture(scope="session")
def meshes(tmp_path_factory):
    """Gmsh files of a disk and an L-shape."""
    from gmsh_shapes import disk, l_shape, write

    folder = tmp_path_factory.mktemp("meshes")
    return {
        "disk": write(folder / "disk.msh", disk, size=0.15),
        "l_shape": write(folder / "l_shape.msh", l_shape, size=0.25),
    }


@pytest.fixture(scope="session")
def renderer():
    """Skips the test only if pyvista cannot draw even without sace, and never in CI."""
    blank = "import pyvista; p = pyvista.Plotter(off_screen=True); p.show(screenshot=False)"
    without_screen = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
    if "CI" not in os.environ:
        done = subprocess.run(
            [sys.executable, "-c", blank], env=without_screen, capture_output=True
        )
        if done.returncode:
            pytest.skip("pyvista cannot render on this machine")


@pytest.fixture(params=["grid", "iteration"])
def for_large(request, monkeypatch):
    """The option that takes a small problem the way of a large one, in threads or iterating."""
    if request.param == "iteration":
        from sace.backends.batched import BATCHED_ITERATING

        monkeypatch.setattr("sace.sampling.layout.BATCHED", BATCHED_ITERATING)
        return {"assembler": "batched"}
    monkeypatch.setattr("sace.sampling.layout.useful_threads", lambda *_: 2)
    monkeypatch.setattr("sace.backends.grid.backend._NODES_PER_THREAD", 1)
    monkeypatch.setattr("sace.backends.grid.model._FEW_NODES", 0)
    return {"assembler": "grid"}


@pytest.fixture(autouse=True)
def no_figures(request, monkeypatch):
    """A figure takes longer than most runs here, so only tests marked `draws` get real ones."""
    if "draws" not in request.keywords:
        monkeypatch.setattr("sace.Result.plot", lambda _, path: path.write_bytes(b"no figure"))
