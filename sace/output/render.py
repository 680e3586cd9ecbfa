"""Render a result folder's sample paths off screen. `pictures` runs this as a program."""

import contextlib
import re
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pyvista
from PIL import Image

from sace.output.colour_scale import ColourScale
from sace.output.scene import Scene
from sace.output.snapshot import Snapshot, snapshot_style
from sace.runtime.files import atomic

_PATHS = 2
_FRAMES = 33


def _images(reader: pyvista.PVDReader, name: str, times: np.ndarray) -> list[Image.Image]:
    """Of the field `name`, on one colour scale that spans its values at these `times`."""

    def frame(time: float) -> pyvista.DataSet:
        reader.set_active_time_value(time)
        return reader.read()[0]

    scale = ColourScale.of(frame(time)[name] for time in times)
    ends = np.reshape(frame(times[0]).bounds, (3, 2))
    box = {axis: own for axis, own in zip("xyz", ends, strict=True) if own[1] > own[0]}
    snapshot, images = Snapshot(name, box, scale), []
    if len(box) == 1:
        for time in times:
            grid = frame(time)
            cells = grid.cell_connectivity.reshape(-1, 2)
            along = grid.points[:, np.ptp(ends, axis=1).argmax()]
            images.append(snapshot.of_curve(time, along[cells], grid[name][cells]))
        return images
    with contextlib.closing(Scene(np.ptp(list(box.values()), axis=1))) as scene:
        for time in times:
            grid = frame(time)
            images.append(snapshot.of_pixels(time, scene.pixels(grid, grid[name], scale)))
    return images


def _strip(images: list[Image.Image]) -> Image.Image:
    """Side by side, or one above the other if they are wide."""
    is_wide = images[0].width > 1.6 * images[0].height
    return Image.fromarray(np.concatenate(list(map(np.asarray, images)), axis=0 if is_wide else 1))


def _draw(index: Path, target: Path) -> None:
    reader = pyvista.PVDReader(index)
    times = np.array(reader.time_values)
    times = times[np.unique(np.linspace(0, len(times) - 1, _FRAMES).round().astype(int))]
    # Snapshots lie closer together at first, when most happens.
    chosen = np.unique((np.array([0.06, 0.2, 0.5, 1]) * (len(times) - 1)).round().astype(int))
    names = reader.read()[0].point_data.keys()[:-1]  # the last array numbers the nodes
    for number, name in enumerate(names):
        stem = f"{index.stem}-{number}-{re.sub('[^A-Za-z0-9]+', '_', name)[:40]}"
        # The snapshots have a scale of their own, which a large start does not wash out.
        strip = _strip(_images(reader, name, times[chosen]))
        with atomic(target / f"{stem}.png") as file:
            strip.save(file, "png")
        first, *others = _images(reader, name, times)
        with atomic(target / f"{stem}.gif") as file:
            first.save(file, "gif", save_all=True, append_images=others, duration=120, loop=0)
        print(f"{stem}.png {stem}.gif")


if __name__ == "__main__":
    results = Path(sys.argv[1])
    matplotlib.rcParams.update(snapshot_style())
    for sample in range(_PATHS):
        if (series := results / "paraview" / f"sample_{sample}.pvd").exists():
            _draw(series, results / "pictures")
