"""Keep legends off the data, and name the curves of results that share one panel."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from sace.output.labels import text, texts
from sace.output.style import INITIAL, legend

_PLACES: tuple[Any, ...] = (
    "upper right", "upper left", "lower left", "lower right", "upper center", "lower center",
    "center right", "center left",
)  # fmt: skip
_STRETCH, _MOST_STRETCHES = 0.12, 6
"""The y axis grows by this share at a time, until the data fill half of the panel."""


def keep_off_the_data(axes: Axes) -> bool:
    """Find the legend a free place, if need be above the data. Returns whether there is one.

    Matplotlib's "best" place ignores error bands, and settles for the least overlap.
    """
    shown = axes.get_legend()
    if shown is None or is_outside(axes):
        return True
    boxes = {}
    for place in _PLACES:
        shown.set_loc(place)
        boxes[place] = shown.get_window_extent()
    limits, scale = axes.get_ylim(), axes.yaxis.get_transform()
    if boxes["upper left"].width < axes.bbox.width:
        for _ in range(1 + _MOST_STRETCHES):
            outlines = list(_outlines(axes))
            for place, box in boxes.items():
                if not _is_covered(box.padded(0.04 * axes.figure.dpi), outlines):
                    shown.set_loc(place)
                    return True
            low, high = scale.transform(axes.get_ylim())
            (top,) = scale.inverted().transform([high + _STRETCH * (high - low)])
            axes.set_ylim(top=top, auto=None)
    axes.set_ylim(limits, auto=None)
    return False


def is_outside(axes: Axes) -> bool:
    """Whether the legend has been given a place outside its panel."""
    shown = axes.get_legend()
    return shown is not None and shown.get_bbox_to_anchor() is not axes.bbox


def put_beside(axes: Axes) -> None:
    if shown := axes.get_legend():
        shown.set_loc("upper left")
        shown.set_bbox_to_anchor((1, 1))


def _outlines(axes: Axes) -> Iterator[tuple[Path, bool]]:
    """Yield the outline in pixels of everything that is drawn, and whether it is filled."""
    for line in axes.lines:
        yield line.get_transform().transform_path(line.get_path()), False
    for patch in axes.patches:
        yield patch.get_transform().transform_path(patch.get_path()), patch.get_fill()
    for shapes in axes.collections:
        is_filled = not isinstance(shapes, LineCollection)
        for path in shapes.get_paths():
            yield shapes.get_transform().transform_path(path), is_filled


def _is_covered(box: Bbox, outlines: list[tuple[Path, bool]]) -> bool:
    # A gap in a curve has no place, which `intersects_bbox` takes for any place.
    return any(
        box.count_contains(path.vertices)
        or path.cleaned(remove_nans=True).intersects_bbox(box, filled=is_filled)
        for path, is_filled in outlines
        if len(path)
    )


def paint_with_label(
    paint: Callable[[Axes], None], label: str, states: Collection[str], axes: Axes
) -> None:
    """Paint, with `label` before the new curves' names, or in place of a lone initial condition."""
    earlier = set(axes.get_children())
    paint(axes)
    curves = [line for line in axes.lines if line not in earlier]
    added = [*curves, *(patch for patch in axes.patches if patch not in earlier)]
    named = [artist for artist in added if not _name(artist).startswith("_")]
    if not (named or curves):  # the panel has nothing that a legend could name
        axes.set_title(text(label), loc="left")
        return
    of_states = [artist for artist in named if _name(artist) in texts(list(states))]
    for artist in named or curves[:1]:
        is_replaced = not named or of_states == [artist]
        artist.set_label(text(label) if is_replaced else f"{text(label)}, {_name(artist)}")
    title = shown.get_title().get_text() if (shown := axes.get_legend()) else ""
    legend(axes, None if title in ("", INITIAL) else title)


def _name(artist: Artist) -> str:
    return str(artist.get_label()) or "_"
