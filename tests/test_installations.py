"""Other builds of PETSc and MPI, other locales, notebooks, and scripts that loop over runs."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import G11, ROOT, assert_same, paper_problem, python

import sace
from sace.kernels.solve import in_place

DEBIAN_PETSC = next(Path("/usr/lib/petscdir").glob("petsc3.18/*real/lib/python3/dist-packages"), 0)
PRELUDE = """
import sace
problem = sace.Problem(sace.UnitInterval(8), sace.AllenCahn(1, 1), sace.SineNoise(2, 1))
def run(end=0.04, **options):
    return sace.simulate(problem, 0, step=0.01, end=end, samples=4, **options)
"""


@pytest.mark.skipif(not DEBIAN_PETSC, reason="needs Debian's python3-petsc4py-real3.18")
def test_solving_in_place_on_petsc_3_18():
    """The call pattern of the lane-wise solver, with a preconditioner that halves its input."""
    script = """
import numpy as np
from petsc4py import PETSc
import in_place

class Halve:
    def apply(self, pc, b, x):
        x.array[:] = b.array_r / 2

matrix = PETSc.Mat().createDense(3, array=2 * np.eye(3))
matrix.assemble()
ksp = PETSc.KSP().create()
ksp.setOperators(matrix)
ksp.setType("preonly")
ksp.getPC().setType("python")
ksp.getPC().setPythonContext(Halve())
values = np.array([2.0, 4.0, 6.0])
ksp.solve(*in_place.vectors(values, values, monitored=False))
print(PETSc.Sys.getVersion()[:2], in_place.zeroes_solution_first(), values.tolist())
"""
    env = {"PYTHONPATH": f"{DEBIAN_PETSC}:{ROOT / 'sace/kernels/solve'}", "PATH": "/usr/bin:/bin"}
    done = subprocess.run(
        ["/usr/bin/python3", "-B", "-c", script],
        env=env,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.stdout.strip() == "(3, 18) True [1.0, 2.0, 3.0]", done.stderr


def test_the_path_for_such_a_petsc_gives_the_same_result(monkeypatch):
    def run():
        return sace.simulate(paper_problem(8, modes=4), G11, step=2**-8, end=2**-5, samples=5)

    expected = run()
    monkeypatch.setattr(in_place, "zeroes_solution_first", lambda: True)
    assert_same(run(), expected, 0)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("mpirun.openmpi"), reason="needs Open MPI")
def test_messages_over_2_gib_under_open_mpi():
    script = """
from mpi4py import MPI
import numpy as np
from sace.runtime.parallel import on_root, receive, send
world, size = MPI.COMM_WORLD, 2**28 + 8
if world.rank:
    send(world, {"tally": np.ones(size)}, 0)
else:
    print(MPI.get_vendor()[0], receive(world, 1)["tally"].sum() == size)
assert on_root(world, lambda: np.ones(size)).sum() == size
"""
    launcher = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", 2]
    env = os.environ | {"MPI4PY_LIBMPI": "libmpi.so.40"}
    assert python("-c", script, prefix=launcher, env=env)[0].strip() == "Open MPI True"


def test_ctrl_c_ends_a_loop_that_skips_failed_runs(tmp_path, monkeypatch):
    def sweep():
        for name in "ab":
            try:
                how = {"step": 2**-8, "end": 4, "samples": 1, "output": tmp_path / name}
                sace.simulate(paper_problem(4), 0, **how)
            except Exception:
                continue

    monkeypatch.setattr("sace.sampling.groups._INTERVAL", 0)
    monkeypatch.setattr(
        "sace.jobs.parts.mesh_line", lambda *_: signal.raise_signal(signal.SIGINT) or ""
    )
    with pytest.raises(KeyboardInterrupt) as caught:
        sweep()
    assert isinstance(caught.value, sace.Stopped)
    assert (tmp_path / "a/checkpoint.npz").exists() and not (tmp_path / "b").exists()


def test_dolfinx_can_be_imported_straight_after_sace():
    out, _ = python("-c", "import sace; import dolfinx; print(dolfinx.__version__)")
    assert out.startswith("0.")


@pytest.mark.slow
def test_printing_in_an_ascii_locale():
    script = PRELUDE + "print(run(), sace.check(problem, 0, step=0.01, end=1, samples=1))"
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    out, _ = python("-c", script, env=env)
    assert out.isascii() and "+/-" in out and "lambda1" in out and "?" not in out


@pytest.mark.slow
def test_ranks_that_state_different_problems_are_refused():
    script = "from mpi4py import MPI" + PRELUDE + "run(seed=MPI.COMM_WORLD.rank)"
    _, messages = python("-c", script, ranks=2, status=2)
    assert messages.count("monte_carlo.seed: is 0 on rank 0, but 1 on rank 1") == 1


@pytest.mark.slow
def test_a_notebook_shows_each_plot_once(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = [
        PRELUDE + "result = run(quiet=True)\nresult.plot()",
        "from matplotlib import pyplot\npyplot.plot([1, 2]);",
        "figure = result.plot()",
        "figure",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=120)
    shown = [sum("image/png" in out.get("data", ()) for out in c.outputs) for c in notebook.cells]
    assert shown == [1, 1, 1, 1]
