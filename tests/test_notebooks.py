"""What a Jupyter kernel shows."""

import os
import sys
from pathlib import Path

import pytest
from support import ROOT

pytestmark = pytest.mark.slow

TUTORIAL = ROOT / "docs/tutorial.ipynb"


@pytest.fixture
def execute(tmp_path, monkeypatch):
    """Runs a notebook, and returns the text of each update of a display."""
    import nbclient

    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    updates = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *arguments):
            if message["msg_type"] == "update_display_data":
                updates.append(message["content"]["data"]["text/plain"])
            return super().process_message(message, *arguments)

    def run(notebook):
        Client(notebook, timeout=120, resources={"metadata": {"path": str(tmp_path)}}).execute()
        return updates

    return run


def shown(cell, kind):
    return [out["data"][kind] for out in cell.get("outputs", ()) if kind in out.get("data", ())]


def test_the_tutorial(execute):
    import nbformat

    notebook = nbformat.read(TUTORIAL, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    updates = execute(notebook)
    cells = {cell.id: cell for cell in notebook.cells}

    for name in ("problem", "simulate", "pandas", "xarray", "converge"):
        assert "<table" in shown(cells[name], "text/html")[-1], name
    images = {name: len(shown(cell, "image/png")) for name, cell in cells.items()}
    assert {name: count for name, count in images.items() if count} == {"plot": 1, "axes": 1}

    bar, _ = shown(cells["converge"], "text/html")
    assert '<progress value="1.000"' in bar and "convergence in time: 100% in" in bar
    assert any(update.startswith("simulation: 100% in") for update in updates)
    streams = "".join(out.get("text", "") for c in notebook.cells for out in c.get("outputs", ()))
    assert "100%" not in streams and "warning" not in streams.lower()


def test_a_plot_appears_once_and_leaves_pyplot_alone(execute):
    import nbformat

    stored = ROOT / "tests/stored/v1/ergodicity"
    images_by_cell = {
        f"import sace, sys\nresult = sace.load_result({str(stored)!r})\nfigure = result.plot()": 1,
        "assert 'matplotlib.pyplot' not in sys.modules\nfigure": 1,
        "result.plot()\nresult.plot(panel='distance')": 2,
        "from matplotlib import pyplot\nmine, axes = pyplot.subplots()\n"
        "before = dict(pyplot.rcParams)\nresult.plot()\n"
        "assert pyplot.get_fignums() == [mine.number] and dict(pyplot.rcParams) == before": 2,
        "result.plot(ax=pyplot.gca())": 1,
        "result.plot('figure.png')\npass": 0,
        "pyplot.ioff()\nresult.plot()": 1,
        "assert not pyplot.isinteractive() and not pyplot.get_fignums()": 0,
    }
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, images_by_cell)))
    execute(notebook)
    assert [len(shown(cell, "image/png")) for cell in notebook.cells] == [*images_by_cell.values()]
