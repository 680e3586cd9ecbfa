"""Draw the first path of each example into docs/gallery. Name some examples, or none for all.

A path in 1D is shown over space and time, one in 2D by snapshots, and a sphere from above. Of a
system, the picture shows the first field.
"""

import argparse
import io
import math
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import sace
from sace.model.inputs import number

EXAMPLES = Path(__file__).parents[2] / "examples"
GALLERY = Path(__file__).parents[1] / "gallery"
FRAMES = 200
SHARES_OF_THE_END = {
    "cahn-hilliard-cook": (0.05, 0.3, 1),
    "conserved-mass": (0.1, 0.3, 1),
    "critical-nucleus": (0.1, 0.3, 0.7),
    "dolfinx-cahn-hilliard": (0.1, 0.3, 1),
    "gray-scott": (0.1, 0.4, 1),
    "pfhub-1b": (0.1, 0.3, 1),
    "pfhub-1c": (0.1, 0.3, 1),
    "pfhub-2a": (0.1, 0.3, 1),
    "pfhub-7a": (0, 1),
    "pfhub-8b": (0.1, 0.2, 0.4),
    "sphere-phases": (0.1, 0.3, 1),
    "swift-hohenberg": (0.1, 0.2, 1),
    "two-materials": (0.05, 0.15, 1),
    "wetting-droplet": (0, 1),
}
"""When to take snapshots, where the start, the middle and the end are not the best times."""
VIEWS = {"pfhub-3a": (0, 64), "pfhub-8a": (-15, 15)}
"""The range of x and y, where nothing happens outside it."""


def first_path(name: str, folder: Path) -> sace.FieldSeries:
    """A path does not depend on the number of samples, so `simulate` needs only one."""
    path, options = EXAMPLES / f"{name}.toml", {"output": folder, "quiet": True}
    file = sace.load_problem(path)
    if file.tables["saddle"]:
        return file.saddle(**options).path()
    if file.tables["rare"]:
        changes = {"output.paths": 1, "rare.rate": False}
        return sace.load_problem(path, changes).rare(**options).path()
    changes = {"output.paths": 1, "monte_carlo.samples": 1}
    if file.tables["passage"]:
        return sace.load_problem(path, changes).passage(**options).path()

    times = file.tables["time"]
    step, end = (number(key, times[key]) for key in ("step", "end"))
    frames = FRAMES if file.problem.domain.dim == 1 else 20
    every = step * math.ceil(round(end / step) / frames)
    changes |= {"output.every": every, "output.frame_every": every, "output.fields": False}
    return sace.load_problem(path, changes).simulate(error_check=False, **options).path()


def colours(values: np.ndarray) -> dict:
    """Blue and red about zero if u takes both signs in earnest, and else one rising scale."""
    low, high = values.min(), values.max()
    if min(-low, high) > 0.25 * max(-low, high):
        size = max(-low, high)
        return {"cmap": "RdBu_r", "vmin": -size, "vmax": size}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def draw_history(figure: Figure, series: sace.FieldSeries, label: str) -> None:
    x, times = series.points[:, 0], series.times
    values = np.array([series.values(frame) for frame in range(len(times))])
    history, profiles = figure.subplots(1, 2, width_ratios=(3, 2))
    image = history.pcolormesh(x, times, values, shading="nearest", **colours(values))
    history.set(xlabel="x", ylabel="t", xlim=(x[0], x[-1]), ylim=(times[0], times[-1]))
    figure.colorbar(image, ax=history, pad=0.02).ax.set_title(label, fontsize="medium")
    for frame, colour in ((0, "0.6"), (-1, "black")):
        profiles.plot(x, values[frame], color=colour, lw=0.9, label=f"t = {times[frame]:.4g}")
    profiles.set(xlabel="x", ylabel=label)
    profiles.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=2, frameon=False)


def draw_snapshots(figure: Figure, series: sace.FieldSeries, label: str, name: str) -> None:
    x, y, *z = series.points.T
    cells = series.cells[z[0][series.cells].mean(axis=1) > 0] if z else series.cells
    shares = SHARES_OF_THE_END.get(name, (0, 0.5, 1))
    frames = [np.argmin(abs(series.times - share * series.times[-1])) for share in shares]
    values = np.array([series.values(frame) for frame in frames])
    panels = figure.subplots(1, len(frames), sharex=True, sharey=True)
    for axes, frame, field in zip(panels, frames, values, strict=True):
        image = axes.tripcolor(x, y, cells, field, shading="gouraud", **colours(values))
        title = "{:.0%} of the path" if name == "critical-nucleus" else "t = {:.4g}"
        axes.set(title=title.format(series.times[frame]), xlabel="x", aspect="equal")
        axes.margins(0)
    panels[0].set(ylabel="y")
    if name in VIEWS:
        panels[0].set(xlim=VIEWS[name], ylim=VIEWS[name])
    figure.colorbar(image, ax=panels, pad=0.02).ax.set_title(label, fontsize="medium")


def save_small(figure: Figure, path: Path) -> None:
    """With a palette, which takes a third of the space."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    picture = Image.open(buffer).convert("RGB")
    picture.quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )


def draw(name: str) -> None:
    figure = Figure(figsize=(7.2, 2.7), layout="compressed")
    system = sace.load_problem(EXAMPLES / f"{name}.toml").problem.system
    label = system.evolving[0] if system else "u"
    with tempfile.TemporaryDirectory() as folder:
        series = first_path(name, Path(folder))
        if series.points.shape[1] == 1:
            draw_history(figure, series, label)
        else:
            draw_snapshots(figure, series, label, name)
    save_small(figure, GALLERY / f"{name}.png")


if __name__ == "__main__":
    known = sorted(path.stem for path in EXAMPLES.glob("*.toml"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=known, metavar="NAME")
    for name in parser.parse_args().names or known:
        draw(name)
        print(GALLERY / f"{name}.png", flush=True)
