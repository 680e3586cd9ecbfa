import shutil
import subprocess

import pytest
from support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("uv"), reason="needs uv")]


def run(*words, cwd):
    done = subprocess.run(
        list(map(str, words)), cwd=cwd, capture_output=True, text=True, timeout=280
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
    run(command, "init", cwd=tmp_path)
    flags = ["-o", "out", "--set", "monte_carlo.samples=4"]
    out = run(
        tmp_path / "env/bin/mpirun", "-n", 2, command, "run", "problem.toml", *flags, cwd=tmp_path
    )
    assert "energy" in out and (tmp_path / "out/paraview/sample_0.pvd").exists()
