"""The snapshots of a path: which frames they show, and how one is laid out."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from sace.output.colour_scale import ColourScale
from sace.output.labels import font_families, text
from sace.output.style import STYLE, colour

_DPI = 110


def early_frames(count: int) -> np.ndarray:
    """Choose five of `count` frames, closer together at first, when most happens."""
    return np.unique((np.array([0, 0.06, 0.2, 0.5, 1]) * (count - 1)).round().astype(int))


def transition_frames(progress: np.ndarray) -> np.ndarray:
    """Choose the first and the last frame, and those at each quarter of a path's final ascent."""
    share = (progress - progress[0]) / (progress[-1] - progress[0] or 1)
    chosen = [len(share) - 1]
    for level in (0.75, 0.5, 0.25):
        if len(below := np.flatnonzero(share[: chosen[-1]] <= level)):
            after = min(below[-1] + 1, chosen[-1] - 1)
            chosen.append(min(below[-1], after, key=lambda frame: abs(share[frame] - level)))
    return np.unique([0, *chosen])


def snapshot_style() -> dict:
    """Return the settings that must be in force while a `Snapshot` is made and used."""
    families = font_families()
    return STYLE | {"font.family": families, "axes.grid": False, "figure.dpi": _DPI}


class Snapshot:
    """A picture of a field, laid out for its first frame so that nothing moves in an animation.

    `box` has the least and the greatest of each coordinate, by name. A curve's vertical axis is
    labelled with the name of a system's `field`, or else with u.
    """

    def __init__(
        self, name: str, field: str | None, box: dict[str, np.ndarray], scale: ColourScale
    ) -> None:
        self._label = "$u$" if field is None else text(field, 30)
        self._name, self._box, self._scale = name, box, scale
        self._figure = Figure((4.4, 3), layout="constrained")
        self._canvas = FigureCanvasAgg(self._figure)
        self._axes = self._figure.add_subplot()
        self._title = self._figure.suptitle("", fontsize=10)

    def of_curve(self, time: float, segments: np.ndarray, values: np.ndarray) -> Image.Image:
        """Draw a field on an interval. Both arrays have a row for each cell, with its nodes."""
        axes = self._axes
        if not axes.lines:
            ((coordinate, ends),) = self._box.items()
            low, high = self._scale
            margin = 0.05 * (high - low)
            axes.plot([], [], color=colour(0), lw=1.8, solid_capstyle="round")
            axes.set(xlim=ends, ylim=(low - margin, high + margin))
            axes.set(xlabel=f"${coordinate}$", ylabel=self._label)
            axes.grid(True)
        gaps = np.full((len(values), 1), np.nan)  # the cells may come in any order
        axes.lines[0].set_data(np.c_[segments, gaps].ravel(), np.c_[values, gaps].ravel())
        return self._image(time)

    def of_pixels(self, time: float, pixels: np.ndarray) -> Image.Image:
        """Draw `pixels` that show exactly the box of a flat mesh, or a view of a solid."""
        if not self._axes.images:
            self._set_up_for(pixels)
        self._axes.images[0].set_data(pixels)
        return self._image(time)

    def _set_up_for(self, pixels: np.ndarray) -> None:
        axes = self._axes
        if len(self._box) == 2:
            (across, (left, right)), (up, (bottom, top)) = self._box.items()
            axes.imshow(pixels, extent=(left, right, bottom, top), aspect="equal")
            axes.set(xlabel=f"${across}$", ylabel=f"${up}$")
            axes.spines[:].set_visible(True)
            ratio = (right - left) / (top - bottom)
            # A short side has room for one label, or for its two ends.
            if ratio > 3:
                axes.set_yticks([bottom, top] if ratio < 25 else [bottom])
            if ratio < 1 / 3:
                axes.set_xticks([left, right] if ratio > 1 / 12 else [left])
                axes.tick_params("x", labelrotation=90)
            else:
                axes.locator_params("x", nbins=5)
        else:
            axes.imshow(pixels)
            axes.set(xticks=[], yticks=[], frame_on=False)
            sides = (f"${name}$: {low:g} to {high:g}" for name, (low, high) in self._box.items())
            axes.set_xlabel(", ".join(sides), fontsize=8)
            ratio = pixels.shape[1] / pixels.shape[0]
        is_wide = ratio > 2.5
        width = 6 if is_wide else 3 * max(ratio, 0.3) ** 0.5
        height = min(width / ratio, 5)
        self._figure.set_size_inches(width + (0.8 if is_wide else 1.6), height + 1 + 0.5 * is_wide)
        colours = ScalarMappable(Normalize(*self._scale), self._scale.colours)
        where = "bottom" if is_wide else "right"
        bar = self._figure.colorbar(colours, ax=axes, location=where, fraction=0.3, shrink=0.8)
        bar.locator = MaxNLocator(6, steps=[1, 2, 5, 10])

    def _image(self, time: float) -> Image.Image:
        width = int(10 * self._figure.get_figwidth()) - 12  # letters, beside those of the time
        self._title.set_text(f"{text(self._name, width)}, t = {time:.4g}")
        self._canvas.draw()
        self._figure.set_layout_engine("none")
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
