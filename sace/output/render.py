"""Render a result folder's sample paths off screen. `pictures` runs this as a program."""

import contextlib
import functools
import json
import re
import sys
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pyvista
from PIL import Image

from sace.output.colour_scale import ColourScale
from sace.output.field_names import fields_of
from sace.output.scene import Scene
from sace.output.snapshot import Snapshot, early_frames, snapshot_style, transition_frames
from sace.output.tables import read_csv, select
from sace.runtime.files import atomic

_PATHS = 2
_FRAMES = 33


def _frame(reader: pyvista.PVDReader, time: float) -> pyvista.DataSet:
    reader.set_active_time_value(time)
    return reader.read()[0]


def _scale(reader: pyvista.PVDReader, name: str, times: np.ndarray) -> ColourScale:
    return ColourScale.of(_frame(reader, time)[name] for time in times)


def _images(
    reader: pyvista.PVDReader, name: str, field: str | None, times: np.ndarray
) -> list[Image.Image]:
    """Render the variable `name` at these `times`, on one colour scale that spans them all."""
    frame, scale = functools.partial(_frame, reader), _scale(reader, name, times)
    ends = np.reshape(frame(times[0]).bounds, (3, 2))
    box = {axis: own for axis, own in zip("xyz", ends, strict=True) if own[1] > own[0]}
    snapshot, images = Snapshot(name, field, box, scale), []
    if len(box) == 1:
        for time in times:
            grid = frame(time)
            cells = grid.cell_connectivity.reshape(grid.n_cells, -1)
            cells = cells[:, [0, 2, 1]] if cells.shape[1] == 3 else cells  # P2 ends with the middle
            along = grid.points[:, np.ptp(ends, axis=1).argmax()]
            images.append(snapshot.of_curve(time, along[cells], grid[name][cells]))
        return images
    with contextlib.closing(Scene(np.ptp(list(box.values()), axis=1))) as scene:
        for time in times:
            grid = frame(time)
            images.append(snapshot.of_pixels(time, scene.pixels(grid, grid[name], scale)))
    return images


def _strip(images: list[Image.Image]) -> Image.Image:
    """Join the `images` side by side, or one above the other if they are wide."""
    is_wide = images[0].width > 1.6 * images[0].height
    return Image.fromarray(np.concatenate(list(map(np.asarray, images)), axis=0 if is_wide else 1))


def _snapshots(
    reader: pyvista.PVDReader, name: str, field: str | None, times: np.ndarray
) -> list[Image.Image]:
    """Render snapshots. A large initial condition gets its own scale, or it washes out the rest."""
    if len(times) > 1:
        whole, later = _scale(reader, name, times), _scale(reader, name, times[1:])
        if whole.high - whole.low > 2 * (later.high - later.low):
            return _images(reader, name, field, times[:1]) + _images(reader, name, field, times[1:])
    return _images(reader, name, field, times)


def _progress(
    reader: pyvista.PVDReader, name: str, results: Path, run: dict[str, Any], number: int
) -> np.ndarray | None:
    """Return how near each frame of a path is to its threshold, or None for other paths."""
    if run["study"] == "rare":
        state, path = divmod(number, run["problem"]["output"]["paths"])
        initial = list(run["problem"]["initial"])[state]
        return select(read_csv(results / "traces.csv"), initial=initial, path=path)["value"]
    if run["study"] != "passage":
        return None
    # Passage times keep no trace of the observable, so the field's own change stands in for it.
    times = reader.time_values
    change = _frame(reader, times[-1])[name] - _frame(reader, times[0])[name]
    return np.array([_frame(reader, time)[name] @ change for time in times])


def _draw(results: Path, sample: int, field_number: int) -> None:
    run = json.loads((results / "run.json").read_bytes())  # no study is registered here
    fields = fields_of(run["problem"])
    field = fields[field_number] if "fields" in run["problem"] else None
    reader = pyvista.PVDReader(results / "paraview" / f"sample_{sample}.pvd")
    times = np.array(reader.time_values)
    animated = times[np.unique(np.linspace(0, len(times) - 1, _FRAMES).round().astype(int))]
    names = reader.read()[0].point_data.keys()[:-1]  # the last array numbers the nodes
    for number, name in list(enumerate(names))[field_number :: len(fields)]:
        stem = f"sample_{sample}-{number}-{re.sub('[^A-Za-z0-9]+', '_', name)[:40]}"
        # The first field chooses the frames, so that the strips of all fields show the same times.
        progress = _progress(reader, names[number - field_number], results, run, sample)
        chosen = early_frames(len(times)) if progress is None else transition_frames(progress)
        with atomic(results / "pictures" / f"{stem}.png") as file:
            _strip(_snapshots(reader, name, field, times[chosen])).save(file, "png")
        first, *others = _images(reader, name, field, animated)
        with atomic(results / "pictures" / f"{stem}.gif") as file:
            first.save(file, "gif", save_all=True, append_images=others, duration=120, loop=0)
        print(f"{stem}.png {stem}.gif")


if __name__ == "__main__":
    results = Path(sys.argv[1])
    matplotlib.rcParams.update(snapshot_style())
    for sample in range(_PATHS):
        if (results / "paraview" / f"sample_{sample}.pvd").exists():
            _draw(results, sample, int(sys.argv[2]))
