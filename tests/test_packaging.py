import shutil
import subprocess
import tomllib

import pytest
from support import ROOT

TEST_TOOLS = ["gmsh", "hypothesis", "pytest", "pytest-timeout", "pytest-xdist"]

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("uv"), reason="needs uv")]


def run(*words, cwd):
    done = subprocess.run(
        list(map(str, words)), cwd=cwd, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_package_runs_outside_the_checkout(tmp_path, source):
    shutil.copy(ROOT / ".python-version", tmp_path)
    if source == "wheel":
        run("uv", "build", "--wheel", "--out-dir", tmp_path, cwd=ROOT)
        address = next(tmp_path.glob("*.whl")).as_uri()
    else:
        address = f"git+{ROOT.as_uri()}"
    run("uv", "venv", "env", cwd=tmp_path)
    run("uv", "pip", "install", "--python", "env", f"sace @ {address}", cwd=tmp_path)
    installed = run("uv", "pip", "list", "--python", "env", cwd=tmp_path).lower()
    assert "petsc" not in installed and "mpi" not in installed and "dolfinx" not in installed

    run("uv", "pip", "install", "--python", "env", f"sace[fenicsx] @ {address}", cwd=tmp_path)
    command = tmp_path / "env/bin/sace"
    run(command, "init", "front.toml", "--example", "fipy-front", cwd=tmp_path)
    assert (tmp_path / "front.toml").read_bytes() == (
        ROOT / "examples/fipy-front.toml"
    ).read_bytes()
    run(command, "init", cwd=tmp_path)
    flags = ["-o", "out", "--set", "monte_carlo.samples=4"]
    out = run(
        tmp_path / "env/bin/mpirun", "-n", 2, command, "run", "problem.toml", *flags, cwd=tmp_path
    )
    assert "energy" in out and (tmp_path / "out/paraview/sample_0.pvd").exists()


@pytest.mark.timeout(900)
def test_the_declared_minimum_versions(tmp_path):
    shutil.copy(ROOT / ".python-version", tmp_path)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    lowest = [entry.replace(">=", "==") for entry in project["dependencies"] + extras["pictures"]]
    run("uv", "venv", "env", cwd=tmp_path)
    wanted = [*lowest, *extras["fenicsx"], ROOT, *TEST_TOOLS]
    run("uv", "pip", "install", "--python", "env", *wanted, cwd=tmp_path)
    python = tmp_path / "env/bin/python"
    # If NumPy's BLAS is not found, every rank starts as many threads as there are cores.
    blas = "import numpy, threadpoolctl; print(threadpoolctl.threadpool_info())"
    assert "openblas" in run(python, "-c", blas, cwd=tmp_path)
    tests = [
        "model/test_mesh_formats.py",
        "output",
        "test_stored_formats.py",
        "studies/test_averages.py",
    ]
    run(python, "-m", "pytest", "-p", "no:cacheprovider", *tests, cwd=ROOT / "tests")
