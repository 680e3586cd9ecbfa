"""Render a result folder's sample paths off screen. `pictures` runs this as a program."""

import re
import sys
from pathlib import Path

import numpy as np
import pyvista
from PIL import Image

from sace.runtime.files import atomic

_PATHS = 2
_FRAMES = 33
_SIZE = (440, 480)
_BAR = {
    "title": " ", "n_labels": 3, "fmt": "%.2g", "label_font_size": 14,
    "position_x": 0.2, "position_y": 0.02, "width": 0.6, "height": 0.07,
}  # fmt: skip


def _render(
    grid: pyvista.DataSet, bound: float, time: float, plotter: pyvista.Plotter
) -> Image.Image:
    dim = grid.get_cell(0).dimension
    style = {
        "scalars": "u",
        "cmap": "RdBu_r",
        "clim": (-bound, bound),
        "scalar_bar_args": dict(_BAR),
    }
    box = np.array(grid.bounds)
    plotter.scalar_bars.clear()
    plotter.clear_actors()
    if dim == 1:
        height = 0.45 * (box[1] - box[0])
        box[2:4] = -height, height
        plotter.add_mesh(grid, color="lightgray")
        curve = grid.warp_by_scalar("u", factor=height / bound, normal=(0, 1, 0))
        plotter.add_mesh(curve, line_width=4, lighting=False, **style | {"cmap": "viridis"})
    elif dim == 2:
        plotter.add_mesh(grid, lighting=False, **style)
    else:
        plotter.add_mesh(grid.outline(), color="black")
        plotter.add_mesh(grid.slice_orthogonal(), ambient=0.5, diffuse=0.5, **style)
        if (surface := grid.contour([bound / 2], "u")).n_points:
            plotter.add_mesh(surface, color="#b2182b", smooth_shading=True)
    plotter.add_text(f"t = {time:.3g}", "upper_edge", font_size=10)
    if dim == 3:
        plotter.view_isometric(bounds=box)
        position, centre = np.array(plotter.camera.position), np.array(grid.center)
        plotter.camera.position = centre + 1.2 * (position - centre)
    else:
        plotter.enable_parallel_projection()
        plotter.view_xy(bounds=box)
        plotter.camera.parallel_scale = 0.64 * max(box[1] - box[0], box[3] - box[2])
    plotter.render()
    return Image.fromarray(plotter.screenshot())


def _draw(index: Path, target: Path) -> None:
    reader = pyvista.PVDReader(index)
    times = np.array(reader.time_values)
    times = times[np.unique(np.linspace(0, len(times) - 1, _FRAMES).round().astype(int))]

    def frame(time: float, name: str) -> pyvista.DataSet:
        reader.set_active_time_value(time)
        grid = reader.read()[0].copy()
        # A flat mesh may lie in any plane, and is drawn in that of x and y.
        own = grid.points[:, np.ptp(grid.points, axis=0) > 0]
        grid.points = np.pad(own, [(0, 0), (0, 3 - own.shape[1])])
        grid["u"] = grid[name]  # users' names stay out of VTK's text renderer
        return grid

    # Snapshots lie closer together at first, when most happens.
    chosen = np.unique((np.array([0.06, 0.2, 0.5, 1]) * (len(times) - 1)).round().astype(int))
    names = reader.read()[0].point_data.keys()[:-1]  # the last array numbers the nodes
    for number, name in enumerate(names):
        bound = max(np.abs(frame(time, name)["u"]).max() for time in times[chosen[0] :]) or 1.0
        plotter = pyvista.Plotter(off_screen=True, window_size=list(_SIZE))
        plotter.disable_anti_aliasing()  # a software renderer takes several times as long with it
        images = [_render(frame(time, name), bound, time, plotter) for time in times]
        plotter.close()
        stem = f"{index.stem}-{number}-{re.sub('[^A-Za-z0-9]+', '_', name)[:40]}"
        with atomic(target / f"{stem}.png") as file:
            Image.fromarray(np.hstack([np.asarray(images[i]) for i in chosen])).save(file, "png")
        with atomic(target / f"{stem}.gif") as file:
            images[0].save(
                file, "gif", save_all=True, append_images=images[1:], duration=120, loop=0
            )
        print(f"{stem}.png {stem}.gif")


if __name__ == "__main__":
    results = Path(sys.argv[1])
    for sample in range(_PATHS):
        if (series := results / "paraview" / f"sample_{sample}.pvd").exists():
            _draw(series, results / "pictures")
