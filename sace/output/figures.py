"""Put the figures of one or more results on a page, and save or show it.

Only a window needs pyplot. A file and a notebook do without it, and so leave its state alone.
"""

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from sace.output import notebook
from sace.output.labels import font_families, text
from sace.output.legends import is_outside, keep_off_the_data, put_beside
from sace.output.style import EXPLANATION, STYLE
from sace.runtime.errors import InputError
from sace.runtime.files import atomic

type Painters = Mapping[str, Callable[[SubFigure], None]]

_PANEL_WIDTH, _PANEL_HEIGHT = 3.6, 2.8  # inches


class _Page(Figure):
    def _repr_png_(self) -> bytes:
        """Render the page for IPython, which can do so itself only once pyplot has a backend."""
        image = io.BytesIO()
        with _our_style():
            self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def draw(painters: Painters, path: Path | None) -> Figure:
    """Save or show a page on which each painter fills a part, under its title, with panels."""
    if path is None and not _shows_images():
        return _in_a_window(painters)
    with _our_style():
        figure = _Page(layout="constrained")
        _paint(figure, painters)
        if path is None:
            notebook.show_once(figure)
        else:
            with atomic(path) as file:
                figure.savefig(file, format=path.suffix[1:] or "png", dpi=160)
    return figure


def check_axes(axes: object, path: object) -> None:
    if not isinstance(axes, Axes):
        raise InputError("ax", f"expected one Matplotlib Axes, not {type(axes).__name__}")
    if path is not None:
        raise InputError("ax", "give either a path or ax; save your own figure with its savefig")


def draw_into(axes: Axes, paint: Callable[[Axes], None]) -> None:
    """Paint in the user's own style, but never with LaTeX, which would misread names."""
    with warnings.catch_warnings(action="ignore"):
        paint(axes)
        _keep_literal(axes)
        if not keep_off_the_data(axes):
            put_beside(axes)


def _keep_literal(axes: Axes) -> None:
    words = [axes.title, axes.xaxis.label, axes.yaxis.label]
    if legend := axes.get_legend():
        words += [legend.get_title(), *legend.get_texts()]
    for label in words:
        label.set(usetex=False, parse_math=True)


@contextlib.contextmanager
def _our_style() -> Iterator[None]:
    style = STYLE | {"font.family": font_families()}
    # Empty logarithmic axes are nothing that a user can mend.
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        yield


def _shows_images() -> bool:
    """Whether this is a notebook whose user has not asked for widgets or windows."""
    if not notebook.in_notebook():
        return False
    backend = matplotlib.get_backend().lower()
    return backend == "agg" or backend.endswith("inline")


def _in_a_window(painters: Painters) -> Figure:
    from matplotlib import pyplot

    current = pyplot.gcf() if pyplot.get_fignums() else None
    # Starting a backend may change settings, which leaving our style would undo.
    figure = pyplot.figure(layout="constrained")
    stays_open = False
    try:
        with _our_style():
            _paint(figure, painters)
            figure.draw_without_rendering()  # ticks take their style when they are first drawn
        pyplot.show()
        stays_open = pyplot.isinteractive()
    finally:
        if not stays_open:
            pyplot.close(figure)
        if current is not None and pyplot.fignum_exists(current.number):
            pyplot.figure(current)
    notebook.do_not_echo(figure)
    return figure


def _paint(figure: Figure, painters: Painters) -> None:
    layout = figure.add_gridspec(len(painters))
    heights, widths = [], []
    for i, (title, paint) in enumerate(painters.items()):
        part = figure.add_subfigure(layout[i])
        paint(part)
        part.suptitle(": ".join(words for words in (text(title), part.get_suptitle()) if words))
        for axes in part.axes:
            _clear_if_empty(axes)
        rows, columns = part.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
        heights.append(rows)
        widths.append(max(_PANEL_WIDTH * columns, 4.4))
    layout.set_height_ratios(heights)
    figure.set_size_inches(max(widths), _PANEL_HEIGHT * sum(heights) + 0.3 * len(heights))
    _place_legends(figure)


def _clear_if_empty(axes: Axes) -> None:
    """Remove the ticks of a panel without data, which would suggest values that nothing has."""
    if any(words.get_label() == EXPLANATION for words in axes.texts):
        axes.tick_params(which="both", left=False, bottom=False, labelleft=False, labelbottom=False)
        axes.grid(False)


def _place_legends(figure: Figure) -> None:
    """Place the legends. One with no free place goes beside its panel, and widens the page."""
    legends = {axes: legend for axes in figure.axes if (legend := axes.get_legend())}
    if not (legends and (layout := figure.get_layout_engine())):
        return
    for axes, legend in legends.items():
        legend.set_in_layout(is_outside(axes))
    layout.execute(figure)
    inches: dict[tuple[object, int], float] = {}
    for axes, legend in legends.items():
        if not keep_off_the_data(axes) and (place := axes.get_subplotspec()):
            put_beside(axes)
            legend.set_in_layout(True)
            column, width = (axes.figure, place.colspan[-1]), legend.get_window_extent().width
            inches[column] = max(inches.get(column, 0), width / figure.dpi)
    by_part = (
        sum(width for (own, _), width in inches.items() if own is part) for part in figure.subfigs
    )
    figure.set_figwidth(figure.get_figwidth() + max(by_part))
