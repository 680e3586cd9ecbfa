"""The energy along the path, with pictures of some states above it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from sace.output.colour_scale import ColourScale
from sace.output.labels import text
from sace.output.style import colour
from sace.output.tables import Table, distinct, select

_LETTERS = "abcdefg"


def draw(figure: SubFigure, run: dict[str, Any], tables: dict[str, Table]) -> None:
    pictures, field = tables["pictures"], text(run["summary"]["fields"][0], 30)
    images = distinct(pictures["image"])
    # The figure's size follows from its grid, so the pictures stand inside of one panel.
    above, below = figure.subplot_mosaic([["above"] * 2, ["below"] * 2]).values()
    above.set_axis_off()
    scale = ColourScale.of([pictures["value"][np.isfinite(pictures["value"])]])
    for i, image in enumerate(images):
        axes = above.inset_axes((i / len(images), 0.05, 0.85 / len(images), 0.85))
        own = select(pictures, image=image)
        axes.set_title(_LETTERS[i])
        if "y" in own:
            x, y = np.unique(own["x"]), np.unique(own["y"])
            values, limits = own["value"].reshape(len(x), len(y)).T, (*x[[0, -1]], *y[[0, -1]])
            shown = axes.imshow(values, scale.colours, origin="lower", extent=limits)
            shown.set_clim(*scale)
            axes.set(xticks=[], yticks=[])
            axes.spines[:].set_visible(True)
        else:
            margin = 0.05 * (scale.high - scale.low)
            axes.plot(own["x"], own["value"], color=colour(0))
            axes.set(ylim=(scale.low - margin, scale.high + margin), xlabel="$x$")
            axes.set_ylabel("" if i else field)
            axes.tick_params(labelleft=i == 0)
    if "y" in pictures:
        figure.colorbar(shown, ax=above, label=field, shrink=0.6, pad=0)
    _energy(below, run, tables)


def _energy(axes: Axes, run: dict[str, Any], tables: dict[str, Table]) -> None:
    path, saddles, barrier = tables["path"], tables["saddles"], run["summary"]["barrier"]
    axes.plot(path["position"], path["energy"], marker=".", color=colour(0))
    axes.plot(saddles["position"], saddles["energy"], "o", color=colour(1))
    for letter, image in zip(_LETTERS, distinct(tables["pictures"]["image"]), strict=False):
        place = path["position"][image], path["energy"][image]
        axes.annotate(letter, place, (3, 6), textcoords="offset points")
    if path["energy"].min() < -10 * barrier:  # or else the way down would dwarf the barrier
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(barrier)), linscale=3)
    axes.margins(y=0.12)
    first = text(run["problem"]["saddle"]["from"], 30)
    axes.set(xlabel="share of the path's length", ylabel=f"energy above {first}")


PANELS = {"energy": _energy}
