"""What all figures share: their look, their labels, and how they are saved."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from scipy.special import stdtrit

from sace.runtime.files import atomic

# Okabe and Ito's colours, which readers with any colour vision tell apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_LINES = ["-", "--", "-."]  # so that curves which coincide all show
_MARKERS = "osD^vP*"
_STYLE = {
    "font.size": 9, "axes.titlesize": 10, "legend.fontsize": 8, "legend.frameon": False,
    "axes.spines.top": False, "axes.spines.right": False, "axes.grid": True, "grid.alpha": 0.2,
    "axes.formatter.limits": (-3, 4), "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.3, "lines.markersize": 4, "errorbar.capsize": 2,
    "text.usetex": False, "text.parse_math": True, "pdf.fonttype": 42,
}  # fmt: skip


def spread(run: dict) -> float:
    """The standard errors to either side that make a 95% interval, by Student's t."""
    return stdtrit(max(run["problem"]["monte_carlo"].get("samples", 1000) - 1, 1), 0.975)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marked(index: int) -> dict:
    return {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)]}


def text(name: str) -> str:
    """A user's name as literal text. The invisible lead keeps legends from hiding `_name`."""
    short = name if len(name) <= 40 else name[:39] + "…"
    return "\u200b" * short.startswith("_") + short.replace("$", r"\$")


def grid(figure: SubFigure, rows: int, columns: int) -> np.ndarray:
    return figure.subplots(rows, columns, squeeze=False)


def band(
    axes: Axes, x: np.ndarray, y: np.ndarray, width: np.ndarray, index: int, label: str
) -> None:
    """A curve in a band of `width` to either side."""
    axes.plot(x, y, color=colour(index), linestyle=_LINES[index % len(_LINES)], label=label)
    axes.fill_between(x, y - width, y + width, color=colour(index), alpha=0.2, lw=0)


@contextlib.contextmanager
def figure_at(path: Path | None) -> Iterator[Figure]:
    """A figure that is saved to `path` afterwards, or shown if there is none."""
    if path is None:
        from matplotlib import pyplot

        # Starting a notebook's backend changes settings, which leaving our style would undo.
        pyplot.switch_backend(pyplot.get_backend())
    # Missing glyphs and empty logarithmic axes are nothing that a user can mend.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        if path is None:
            yield (figure := pyplot.figure(layout="constrained"))
            pyplot.show()
            _do_not_echo(figure)
        else:
            yield (figure := Figure(layout="constrained"))
            with atomic(path) as file:
                figure.savefig(file, format=path.suffix[1:] or "png", dpi=160)


def _do_not_echo(figure: Figure) -> None:
    """A notebook would show the figure again as its cell's value. Later cells still can."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is None:
        return

    def forget(_: object) -> None:
        del figure._ipython_display_  # type: ignore[attr-defined]
        shell.events.unregister("post_run_cell", forget)

    figure._ipython_display_ = lambda: None  # type: ignore[attr-defined]
    shell.events.register("post_run_cell", forget)
