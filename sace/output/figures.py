"""Put the figures of one or more results on a page, and save or show it."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure, SubFigure

from sace.output.style import STYLE, text
from sace.runtime.files import atomic


def draw(painters: Mapping[str, Callable[[SubFigure], None]], path: Path | None) -> Figure:
    """Each painter fills a part of the page, under its title, with a grid of panels."""
    with _figure_at(path) as figure:
        layout = figure.add_gridspec(len(painters))
        heights, widths = [], []
        for i, (title, paint) in enumerate(painters.items()):
            part = figure.add_subfigure(layout[i])
            paint(part)
            part.suptitle(": ".join(words for words in (text(title), part.get_suptitle()) if words))
            rows, columns = part.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
            heights.append(rows)
            widths.append(columns)
        layout.set_height_ratios(heights)
        figure.set_size_inches(max(3.6 * max(widths), 4.4), 2.8 * sum(heights) + 0.3 * len(heights))
    return figure


@contextlib.contextmanager
def _figure_at(path: Path | None) -> Iterator[Figure]:
    """A figure that is saved to `path` afterwards, or shown if there is none."""
    if path is None:
        from matplotlib import pyplot

        # Starting a notebook's backend changes settings, which leaving our style would undo.
        pyplot.switch_backend(pyplot.get_backend())
    # Missing glyphs and empty logarithmic axes are nothing that a user can mend.
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        if path is None:
            figure = pyplot.figure(layout="constrained")
            yield figure
            pyplot.show()
            _do_not_echo(figure)
        else:
            figure = Figure(layout="constrained")
            yield figure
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
